#include "estimate/plan/template.hpp"

#include <cstdio>
#include <cstring>
#include <stdexcept>
#include <string>

namespace fidfreq {
namespace {

constexpr std::array<char, 16> kName = {'f', 'i', 'd', 'f', 'r', 'e', 'q', '-',
                                        't', 'e', 'm', 'p', 'l', 'a', 't', 'e'};

std::uint64_t checksum_of(const Template& shape) {
  const auto* bytes = reinterpret_cast<const unsigned char*>(&shape);
  std::uint64_t sum = 0xcbf29ce484222325U;
  for (std::size_t i = 0; i < offsetof(Template, checksum); ++i)
    sum = (sum ^ bytes[i]) * 0x100000001b3U;
  return sum;
}

bool is_sound(const Template& t) {
  const auto ordinary = [](double value) { return std::abs(value) < 1e3; };
  const auto length = static_cast<double>(t.length);
  return t.iq <= 1 && t.length >= 16 && t.length <= FIDFREQ_MAX_LENGTH && t.shots >= 1 &&
         t.sample_rate > 0 && std::abs(t.frequency) <= t.sample_rate / 2 &&
         std::abs(t.t0 * t.sample_rate) <= 1e3 * length && t.zero_error >= 0 && t.noise >= 0 &&
         ordinary(t.noise) && t.count >= Template::kFewestPoints &&
         t.count <= Template::kMostPoints && t.stride >= 1 && t.stride <= t.length / t.count &&
         t.width >= 1 && std::abs(t.width - static_cast<double>(t.stride)) < 1 && t.first > 0 &&
         t.first < 2e3 * length && std::all_of(t.re.begin(), t.re.end(), ordinary) &&
         std::all_of(t.im.begin(), t.im.end(), ordinary);
}

}  // namespace

Template Template::from_bytes(const void* bytes, std::int64_t size) {
  Template shape{};
  const auto* first = static_cast<const unsigned char*>(bytes);
  std::copy_n(first, std::clamp<std::int64_t>(size, 0, sizeof shape),
              reinterpret_cast<unsigned char*>(&shape));
  if (shape.name != kName)
    throw std::invalid_argument(
        "it is not a template; write one with Template.save or `fidfreq learn`");
  if (shape.version > kVersion) {
    throw std::invalid_argument("the template has format version " + std::to_string(shape.version) +
                                ", and this fidfreq reads 1; upgrade fidfreq");
  }
  if (size != sizeof shape || shape.checksum != checksum_of(shape) || !is_sound(shape))
    throw std::invalid_argument(
        "the template is damaged or cut short; copy it again, or learn it again");
  return shape;
}

double Template::first_size() const {
  constexpr double kReach = 1.5, kApart = 3;  // in points
  const double size = std::sqrt(square(re[0]) + square(im[0])),
               later = std::sqrt(square(re[3]) + square(im[3]));
  return size + std::max(size - later, 0.0) * kReach / kApart;
}

void Template::seal() {
  name = kName;
  version = kVersion;
  checksum = checksum_of(*this);
}

void Template::require(Index record_length, double rate, bool is_iq) const {
  constexpr double kSameRate = 1e-6;  // a file's time column gives it no better
  if (record_length == length && std::abs(rate / sample_rate - 1) < kSameRate && is_iq == (iq != 0))
    return;
  std::array<char, 256> text{};
  std::snprintf(
      text.data(), text.size(),
      "template is for %s records of %lld samples at %.10g Hz, and these are %s records of %lld at "
      "%.10g Hz; learn one from such records",
      iq ? "I/Q" : "real", static_cast<long long>(length), sample_rate, is_iq ? "I/Q" : "real",
      static_cast<long long>(record_length), rate);
  throw std::invalid_argument(text.data());
}

}  // namespace fidfreq
