# Starts an IOC with one simulated probe. Run it in the module's folder: softIocPVA st.cmd
# It needs EPICS Base 7.0.5 or later.
dlload("lib/$(ARCH)/libfidfreqEpics.so")
dbLoadDatabase("dbd/fidfreq.dbd")
registerAllRecordDeviceDrivers

# One such line for each probe. For a real one, add INP=YOUR:WAVEFORM CP MS and TSE=-2.
dbLoadRecords("db/fidfreq.template", "P=$(PREFIX=FID:),RATE=1e6,T0=300e-6,REFERENCE=61.74e6")
dbLoadRecords("db/simulation.template", "P=$(PREFIX=FID:)")

iocInit
