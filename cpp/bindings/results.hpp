// Estimates as the fields of fidfreq.Result, with the notes last.
#pragma once

#include "estimate/estimate.hpp"
#include "gate.hpp"

namespace fidfreq::python {

py::tuple result_of(const Estimate& estimate);

// The same as arrays. Threads may fill different entries without the GIL.
class ResultColumns {
 public:
  explicit ResultColumns(const std::vector<Index>& shape);

  void store(Index i, const Estimate& estimate) const;
  [[nodiscard]] py::tuple fields() const;

 private:
  static constexpr std::size_t kReals = 10, kIntegers = 4;
  std::vector<py::array> arrays_;
  std::array<double*, kReals> reals_{};
  std::array<std::int32_t*, kIntegers> integers_{};
  double* windows_;
  bool* oks_;
};

}  // namespace fidfreq::python
