from . import dsp, reference, simulate
from ._extract import Extractor, extract
from ._result import Flag
