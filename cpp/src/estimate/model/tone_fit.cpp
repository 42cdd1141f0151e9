#include "estimate/model/tone_fit.hpp"

namespace fidfreq {

ToneFit::ToneFit(Index pitch)
    : pitch_(pitch),
      polynomials_(pitch),
      columns_(2 * pitch * kMostColumns),
      line_(2 * pitch),
      residual_(2 * pitch),
      whitened_(2 * pitch),
      spare_(2 * pitch) {}

Complex ToneFit::product(const double* a, const double* b) const {
  const Products p = kernels().products(a, b, pitch_, points_->rows());
  return {p.rr + p.ii, p.ri - p.ir};
}

void ToneFit::open(const Baseband& points, double rate) {
  points_ = &points, terms_ = tones_ = 0, explained_ = variance_left_ = 0;
  parts_[0].pole = -rate, parts_[0].of_line = true;
  beyond_line_ = product(points.values(), points.values()).real();
  const auto values = static_cast<double>(2 * (points.count() + points.early_rows().size()));
  least_variance_ =
      square(tuning::kRounding) * beyond_line_ / values / points.whitener().variance();
  left_ = {&points, whitened_.data(), 0, 0, values};
  const double least = square(tuning::kResidualFloor) * beyond_line_;
  polynomials_.start(points.count(), rate, points.values());
  polynomials_.extend(2);
  do take_terms();
  while (gain_of_terms() * points.whitener().density() >
         tuning::kDecisive * std::max(beyond_line_, 0.0) + least);  // rounding can make it negative
  leading_ = terms_;
}

// That of the points less the tones.
Complex ToneFit::coefficient(int k) const {
  Complex value = polynomials_.coefficient(k);
  for (int j = 0; j < 2 * tones_; ++j) value -= sizes_[j] * shares_[j][k];
  return value;
}

// Terms come in pairs, since a symmetric shape lacks every other one. The gain is that of whitened
// points.
double ToneFit::gain_of_terms() {
  if (terms_ + 2 > std::min<Index>(Component::kMostTerms, points_->count() / 2)) return 0;
  const auto gain = [&](int k) { return std::norm(coefficient(k)) * polynomials_.squares(k); };
  return (gain(terms_) + gain(terms_ + 1)) / points_->whitener().density();
}

double ToneFit::threshold_for_terms(double variance) const {
  return (tuning::kFurtherTerms + 8) * variance;
}

// It keeps the next two ready.
void ToneFit::take_terms() {
  for (const int k : {terms_, terms_ + 1})
    beyond_line_ -= std::norm(polynomials_.coefficient(k)) * polynomials_.squares(k);
  parts_[0].terms = terms_ += 2;
  polynomials_.extend(terms_ + 2);
  for (int j = 0; j < 2 * tones_; ++j)
    polynomials_.project(column(j), {terms_, terms_ + 2}, shares_[j].data());
  if (tones_ > 0) solve();
}

bool ToneFit::fit_alone(double most_terms) {
  const Whitener& whitener = points_->whitener();
  const auto n = static_cast<double>(points_->count());
  // A smooth column gathers more noise than its share, since neighbouring points' noise is alike.
  const double gathered = whitener.density() / whitener.variance();
  const double early = Residuals{points_, points_->values()}.squares_in(points_->early_rows());
  for (; terms_ < most_terms + 2; take_terms()) {
    const double gain = gain_of_terms(),
                 left = std::max(beyond_line_ - early - gain * whitener.density(), 0.0);
    const double variance =
        left / whitener.variance() / std::max(2 * (n - gathered * (terms_ + 2)), n / 2);
    if (!(gain > threshold_for_terms(variance + least_variance_))) break;
  }
  find_residuals();
  return terms_ < most_terms + 2;
}

// The time of a slope counts from the middle of the points, in units of their number.
void ToneFit::make_columns(int tone) {
  const Index n = points_->count();
  const double exponent[] = {0, 0, 0, parts_[tone + 1].pole.imag()};
  double *own = column(2 * tone), *slope = column(2 * tone + 1);
  for (const auto& [rows, first] : {std::pair(Span{0, n}, Index{0}),
                                    std::pair(points_->early_rows(), points_->first_early())}) {
    if (rows.size() == 0) continue;
    const Index size = padded(rows.size());
    double *re = own + rows.start, *im = re + pitch_;
    std::fill_n(re + size - kLanes<double>, kLanes<double>, 0.0),
        std::fill_n(im + size - kLanes<double>, kLanes<double>, 0.0);
    kernels().exponential(exponent, 1, static_cast<double>(first), 1, rows.size(), re, im);
    const double step = 1 / static_cast<double>(n), start = static_cast<double>(first) * step - 0.5;
    for (const Index part : {rows.start, rows.start + pitch_})
      kernels().odd_powers(own + part, size, start, step, 0, 1, slope + part);
  }
  for (const int i : {2 * tone, 2 * tone + 1}) {
    polynomials_.project(column(i), {0, terms_ + 2}, shares_[i].data());
    with_points_[i] = product(column(i), points_->values());
    for (int j = 0; j < 2 * tones_; ++j) {
      if (j <= i || j > 2 * tone + 1)
        products_[j][i] = std::conj(products_[i][j] = product(column(i), column(j)));
    }
  }
}

// For the tones, with the line projected out. Each complex size is two unknowns. Returns the fall
// of the sum of squares.
double ToneFit::solve() {
  const int count = 2 * tones_, target = 2 * count;
  equations_.reset(target);
  for (int i = 0; i < count; ++i) {
    Terms own;
    Complex with = with_points_[i];
    for (int k = 0; k < terms_; ++k) {
      own[k] = std::conj(shares_[i][k]) * polynomials_.squares(k);
      with -= own[k] * polynomials_.coefficient(k);
    }
    equations_.set(target, 2 * i, with.real()), equations_.set(target, 2 * i + 1, with.imag());
    for (int j = 0; j <= i; ++j) {
      Complex p = products_[i][j];
      for (int k = 0; k < terms_; ++k) p -= own[k] * shares_[j][k];
      equations_.set(2 * i, 2 * j, p.real()), equations_.set(2 * i + 1, 2 * j + 1, p.real());
      if (j < i)
        equations_.set(2 * i + 1, 2 * j, p.imag()), equations_.set(2 * i, 2 * j + 1, -p.imag());
    }
  }
  const double before = explained_;
  explained_ = 0;
  for (int i = 0; i < target; ++i) explained_ += equations_.take(i);
  equations_.coefficients(reinterpret_cast<double*>(sizes_.data()));
  return explained_ - before;
}

void ToneFit::find_residuals() {
  const Index rows = points_->rows(), own = padded(points_->count());
  Terms coefficients;
  for (int k = 0; k < terms_; ++k) coefficients[k] = coefficient(k);
  polynomials_.sum(coefficients.data(), terms_, line_.data());
  for (const Index part : {Index{0}, pitch_}) {
    std::fill(&line_[part + own], &line_[part + rows], 0.0);
    kernels().combine(1, points_->values() + part, -1, &line_[part], rows, &residual_[part]);
  }
  for (int j = 0; j < 2 * tones_; ++j)
    add_column(residual_.data(), -sizes_[j], column(j), pitch_, rows);
  for (const Index part : {Index{0}, pitch_}) std::copy_n(&residual_[part], rows, &whitened_[part]);
  points_->whiten(whitened_.data());
  left_.squares = product(whitened_.data(), whitened_.data()).real();
  left_.variance = left_.squares / std::max(left_.values - unknowns(), 1.0) + least_variance_;
}

// Keeps it if it gains what is needed.
bool ToneFit::add_tone(const Leftovers::Peak& peak, double needed) {
  Component& tone = parts_[++tones_];
  tone.pole = peak.top(), tone.early = points_->early_rows().size() > 0;
  make_columns(tones_ - 1);
  if (solve() > needed * points_->whitener().density(tone.pole.imag())) return true;
  --tones_;
  solve();
  return false;
}

// A tall tone is tuned until its slope takes up the rest. Returns false, and drops it, if one
// decays or has been tuned onto the line.
bool ToneFit::settle(Budget& budget) {
  constexpr int kMostRounds = 4;
  constexpr double kWanders = 0.1, kSurely = 10;  // nepers over the points; and a fall of chi^2
  const auto n = static_cast<double>(points_->count());
  for (int round = 0;; ++round) {
    bool moved = false;
    const double variance = std::max(beyond_line_ - explained_, 0.0) /
                                points_->whitener().variance() / (left_.values - unknowns()) +
                            least_variance_;
    for (int j = 0; j < tones_; ++j) {
      Component& tone = parts_[j + 1];
      const Complex change = sizes_[2 * j + 1] / sizes_[2 * j];
      const double power = std::norm(sizes_[2 * j]),
                   noise = variance * points_->whitener().density(tone.pole.imag());
      tone.size = sizes_[2 * j];
      const bool decays =
          std::abs(change.real()) > kWanders &&
          square(change.real()) * power > kSurely * noise * equations_.variance(4 * j + 2);
      if (decays || (!tone.early && std::abs(tone.pole.imag()) * n < kPi)) {
        tones_ = j;
        solve();
        return false;
      }
      // A straight line leaves a 720th of the fourth power of the change.
      if (round == kMostRounds || !(square(square(change.imag())) * power * n > 720 * noise))
        continue;
      if (!budget.affords(tone_work())) return true;
      tone.pole += Complex(0, std::clamp(change.imag(), -3.0, 3.0) / n), moved = true;
      make_columns(j);
    }
    if (!moved) return true;
    solve();
  }
}

bool ToneFit::is_foreign(Complex pole) const {
  const double own = tuning::kOwnShape / (terms_ > 2 ? 1 : 2);
  return widths_apart(*points_, pole, polynomials_.rate(), 0, true) > own;
}

double ToneFit::tone_work() const {
  return tuning::kToneWork * (static_cast<double>(points_->rows()) + 10 * square(tones_));
}

bool ToneFit::is_spiked(const Leftovers& leftovers, const Harm& harm) {
  kernels().magnitude(whitened_.data(), &whitened_[pitch_], points_->count(), spare_.data());
  const double spike = square(kernels().extremes(spare_.data(), points_->count()).max);
  if (spike < left_.threshold() * std::max(left_.variance, tuning::kHarmful * leftovers.level()))
    return false;
  variance_left_ += spike * harm.noise();
  return true;
}

bool ToneFit::grow(Leftovers& leftovers, Harm& harm, Budget& budget) {
  constexpr double kClearly = 1.5;  // the plainer account wins a near tie
  const auto n = static_cast<double>(points_->count());
  const bool early = points_->early_rows().size() > 0;
  const auto harm_of = [&](const Leftovers::Peak& peak) {
    return peak.gain > 0 ? peak.size_squared * harm.of_exponential(peak.pole) : 0;
  };
  for (bool weighed = false;;) {
    budget.spend(tuning::kScanWork * n);
    find_residuals();
    if (!weighed) harm.weigh(line());
    weighed = true;
    leftovers.take(left_);
    const double longer = gain_of_terms() - threshold_for_terms(left_.variance);
    const double seen = std::min(left_.threshold() * left_.variance, left_.squares / 3);
    const Leftovers::Peak hum = leftovers.hum();
    const Leftovers::Peak tone =
        leftovers.most_harmful(0, early, std::max(tuning::kHidden * seen, longer / 2),
                               [&](Complex pole) { return hum.gain > 0 || is_foreign(pole); });
    variance_left_ = std::max(tone.gain > seen ? harm_of(tone) : 0, harm_of(hum));
    const bool goes_on = budget.left() > tone_work() + tuning::kScanWork * n;

    // The line's terms hide a part of what lies near it.
    const bool is_near = std::abs(tone.pole.imag()) * n < kTwoPi * terms_;
    const double needed = seen + kClearly * std::max(longer, 0.0);
    if (goes_on && tone.gain > (is_near ? 0 : needed * tuning::kBetweenBins)) {
      if (tones_ == kMostTones || points_->weights() || 2 * (unknowns() + 4) > left_.values)
        return false;
      budget.spend(tone_work());
      if (add_tone(tone, std::max(needed, left_.threshold() * leftovers.level_at(tone)))) {
        if (!settle(budget)) return variance_left_ = kInfinity, find_residuals(), false;
        weighed = tone.gain < tuning::kDecisive * left_.squares || !leftovers.is_misfit_larger();
        continue;
      }
    }
    const Leftovers::Peak decay = leftovers.most_harmful(
        std::max(polynomials_.rate(), 3 / n), false, std::max(tuning::kBetweenBins * seen, longer),
        [&](Complex pole) { return is_foreign(pole); });
    if (decay.gain > 0) return variance_left_ += harm_of(decay), false;
    if (!(longer > 0) || leftovers.is_misfit_larger() || !goes_on) {
      if (goes_on && hum.gain == 0) variance_left_ = 0;
      return !is_spiked(leftovers, harm) && hum.gain == 0;
    }
    // Terms that are clearly needed are taken together.
    do take_terms();
    while (gain_of_terms() > tuning::kDecisive / 2 * left_.squares);
    weighed = !leftovers.is_misfit_larger();
  }
}

double* ToneFit::evaluate(int j) {
  for (const Index part : {Index{0}, pitch_}) std::fill_n(&spare_[part], points_->rows(), 0.0);
  if (j == 0) add_column(spare_.data(), 1, line(), pitch_, points_->rows());
  for (int i = 2 * j - 2; j > 0 && i < 2 * j; ++i)
    add_column(spare_.data(), sizes_[i], column(i), pitch_, points_->rows());
  return spare_.data();
}

// The tones' sizes are weighted sums of the points too. Taking those weights off the given ones
// leaves the sum's true weights.
double ToneFit::variance_after_cleaning(double* weights) {
  Sizes response;
  for (int j = 0; j < 2 * tones_; ++j) response[j] = product(column(j), weights);
  auto* values = reinterpret_cast<double*>(response.data());
  equations_.covariance_times(values, values);
  Terms coefficients{};
  for (int j = 0; j < 2 * tones_; ++j) {
    add_column(weights, -response[j], column(j), pitch_, points_->rows());
    for (int k = 0; k < terms_; ++k) coefficients[k] += response[j] * shares_[j][k];
  }
  polynomials_.sum(coefficients.data(), terms_, spare_.data());
  add_column(weights, 1, spare_.data(), pitch_, padded(points_->count()));
  const Span early = points_->early_rows();
  double variance = 0;
  for (const double* part : {weights, weights + pitch_})
    variance += points_->whitener().variance_of(part, points_->count()) +
                points_->whitener().variance_of(part + early.start, early.size());
  return variance;
}

}  // namespace fidfreq
