// The quick path of the text reader. It is here because it leans on Python's own strtod, which
// rounds correctly and ignores the locale.
#include <pybind11/stl.h>

#include <algorithm>
#include <array>
#include <string_view>

#include "gate.hpp"

namespace fidfreq::python {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }

// Moves `at` past a number. The text ends in a zero byte.
bool read_number(const char*& at, char decimal, double& value) {
  static constexpr std::array<double, 23> kTens = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                                   1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                                   1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
  const char* start = at;
  if (*at == '-' || *at == '+') ++at;
  std::uint64_t mantissa = 0;
  Index digits = 0, exponent = 0;
  for (; is_digit(*at); ++at, ++digits) mantissa = 10 * mantissa + (*at - '0');
  if (*at == decimal) {
    if (!is_digit(*++at)) return false;
    for (; is_digit(*at); ++at, ++digits, --exponent) mantissa = 10 * mantissa + (*at - '0');
  }
  if (digits == 0) return false;
  if (*at == 'e' || *at == 'E') {
    const bool negative = *++at == '-';
    if (negative || *at == '+') ++at;
    if (!is_digit(*at)) return false;
    Index power = 0;
    for (; is_digit(*at) && power < 10000; ++at) power = 10 * power + (*at - '0');
    exponent += negative ? -power : power;
  }
  if (digits <= 15 && std::abs(exponent) <= 22) {  // both factors are exact, so one rounding
    const auto size = static_cast<double>(mantissa);
    value = (*start == '-' ? -1 : 1) *
            (exponent < 0 ? size / kTens[-exponent] : size * kTens[exponent]);
    return true;
  }
  std::array<char, 64> copy{};
  if (at - start >= static_cast<Index>(copy.size())) return false;
  std::replace_copy(start, at, copy.begin(), decimal, '.');
  value = PyOS_string_to_double(copy.data(), nullptr, nullptr);
  return true;
}

// Reads the wanted cells, which are in rising order, and moves `at` to the line's end.
bool read_row(const char*& at, char separator, char decimal, const std::vector<int>& columns,
              double* out) {
  const auto is_space = [&](char c) { return c == ' ' || (c == '\t' && separator != '\t'); };
  const auto skip_spaces = [&] {
    while (is_space(*at)) ++at;
  };
  const auto ends_cell = [&](char c) {
    return c == '\n' || c == 0 || (separator == ' ' ? is_space(c) : c == separator);
  };
  auto wanted = columns.begin();
  for (int cell = 0; wanted != columns.end(); ++cell) {
    if (cell > 0 && separator != ' ' && *at++ != separator) return false;
    skip_spaces();
    if (cell == *wanted) {
      const bool quoted = *at == '"';
      if (quoted) ++at;
      if (!read_number(at, quoted || decimal != separator ? decimal : '\1', *out++)) return false;
      if (quoted && *at++ != '"') return false;
      if (separator != ' ') skip_spaces();
      if (!ends_cell(*at)) return false;
      ++wanted;
    } else {
      for (; !ends_cell(*at); ++at) {
        if (std::string_view("\"#%!").find(*at) != std::string_view::npos) return false;
      }
    }
  }
  while (is_space(*at) || *at == separator) ++at;
  return *at == '\n' || *at == 0;
}

// None unless every line is a plain, full row. A space stands for any run of spaces.
py::object read_rows(const std::string& text, char separator, char decimal,
                     const std::vector<int>& columns) {
  const Index rows = std::count(text.begin(), text.end(), '\n') + 1,
              width = static_cast<Index>(columns.size());
  if (rows * width > static_cast<Index>(text.size()) || text.find('\0') != std::string::npos)
    return py::none();
  py::array_t<double> table({rows, width});
  double* out = table.mutable_data();
  const char* at = text.c_str();
  for (Index row = 0; row < rows; ++row, ++at) {
    if (!read_row(at, separator, decimal, columns, out + row * width)) return py::none();
  }
  return std::move(table);
}

}  // namespace

void bind_text(py::module_& module) { module.def("read_rows", read_rows); }

}  // namespace fidfreq::python
