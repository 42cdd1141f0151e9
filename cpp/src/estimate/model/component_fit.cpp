#include "estimate/model/component_fit.hpp"

#include "estimate/plan/tuning.hpp"
#include "signal/interruption.hpp"

namespace fidfreq {
namespace {

using Form = Component::Form;
constexpr Complex kI(0, 1);

}  // namespace

ComponentFit::ComponentFit(Index pitch, int most_columns, bool preallocate)
    : pitch_(pitch),
      columns_(pitch, most_columns, preallocate),
      polynomials_(pitch),
      components_(most_columns),
      places_(most_columns),
      listed_(columns_.most_unknowns()),
      residual_(2 * pitch),
      carrier_(2 * pitch),
      sums_(2 * Index{columns_.most_unknowns()}) {}

void ComponentFit::open(const Baseband& points) {
  points_ = &points, count_ = 0, polynomials_rate_ = kNaN;
  columns_.open(points);
  squares_ = columns_.data_squares(), prior_variance_ = kInfinity;
  least_variance_ = square(tuning::kRounding) * squares_ / values();
}

double ComponentFit::values() const {
  return static_cast<double>((points_->count() + points_->early_rows().size()) *
                             (points_->real() ? 1 : 2));
}

void ComponentFit::remove(int j) {
  drop_columns(components_[j]);
  std::copy(&components_[j + 1], &components_[count_--], &components_[j]);
}

void ComponentFit::reshape(int j, int terms, int skew_terms) {
  Component& c = components_[j];
  if (c.terms == 1 && std::abs(c.size) > 0)
    c.first_size = std::abs(c.size), c.phase = c.size / c.first_size;
  c.terms = terms, c.skew_terms = skew_terms;
  drop_spare_columns(j);
  for (std::int16_t* column : {&c.slope_column, &c.phase_column}) {
    if (*column >= 0) columns_.remove(*column);
    *column = -1;
  }
}

void ComponentFit::drop_spare_columns(int j) {
  Component& c = components_[j];
  while (c.made > std::max(c.terms, c.skew_terms) + 2) columns_.remove(c.columns[--c.made]);
}

void ComponentFit::set_chirp(int j, double chirp) {
  components_[j].chirp = chirp;
  drop_columns(components_[j]);
}

// Components that have not changed keep their columns.
void ComponentFit::restore(const std::vector<Component>& earlier) {
  std::vector<Component> now = components();
  count_ = 0;
  for (Component c : earlier) {
    const auto same = std::find_if(now.begin(), now.end(), [&](const Component& other) {
      return other.form == c.form && other.pole == c.pole && other.terms == c.terms &&
             other.point == c.point && other.pinned == c.pinned;
    });
    c.made = 0, c.slope_column = c.phase_column = -1;
    add(same == now.end() ? c : *same);
    if (same != now.end()) now.erase(same);
  }
  for (Component& c : now) drop_columns(c);
  fit(0);
}

void ComponentFit::drop_columns(Component& c) {
  for (int k = 0; k < c.made; ++k) columns_.remove(c.columns[k]);
  for (const int column : {c.slope_column, c.phase_column}) {
    if (column >= 0) columns_.remove(column);
  }
  c.made = 0, c.slope_column = c.phase_column = -1;
}

bool ComponentFit::owns(const Component& c, int column) const {
  return column == c.slope_column || column == c.phase_column ||
         std::find(c.columns.begin(), c.columns.begin() + c.made, column) !=
             c.columns.begin() + c.made;
}

void ComponentFit::make_columns(Component& c, int terms) {
  if (c.made >= terms) return;
  const bool is_plain = c.form == Form::kExponential && c.chirp == 0 && !c.symmetric;
  while (is_plain && columns_.takes_formulas() && c.made < std::min(terms, Formula::kMostTerms)) {
    const Formula formula = columns_.formula_rows().orthogonal(c.pole, c.made);
    c.columns[c.made++] = static_cast<std::int16_t>(columns_.add(formula));
  }
  if (c.made >= terms) return;
  if (c.form == Form::kExponential) return make_exponentials(c, terms);
  for (; c.made < terms; ++c.made) {
    double* re = columns_[c.columns[c.made] = static_cast<std::int16_t>(columns_.add())];
    re[c.point + c.made] = 1;
    points_->whiten(re);
  }
}

void ComponentFit::make_exponentials(Component& c, int terms) {
  const Kernels& vector = kernels();
  const Index n = points_->count();
  const double middle = static_cast<double>(n - 1) / 2;
  const double start = c.chirp * square(middle), angle = c.pole.imag() - 2 * c.chirp * middle;
  const double exponent[] = {0, start, c.pole.real(), angle, 0, c.chirp},
               turning[] = {0, start, 0, angle, 0, c.chirp};
  const int degree = c.chirp == 0 ? 1 : 2;
  if (terms > 1) {
    vector.exponential(turning, degree, 0, 1, n, carrier_.data(), &carrier_[pitch_]);
    if (polynomials_rate_ != c.rate())
      polynomials_.start(n, polynomials_rate_ = c.rate(), columns_.data());
    polynomials_.extend(terms);
  }
  for (int k = c.made; k < terms; ++k) {
    double *re = columns_[c.columns[k] = static_cast<std::int16_t>(columns_.add())],
           *im = re + pitch_;
    if (k == 0) {
      constexpr double kLives = 40;  // then it is lost in the rounding
      const Index alive = c.rate() > 0 ? std::min(n, nearest(kLives / c.rate()) + 1) : n;
      vector.exponential(exponent, degree, 0, 1, alive, re, im);
      if (const Span early = points_->early_rows(); c.early && early.size() > 0) {
        vector.exponential(exponent, 1, static_cast<double>(points_->first_early()), 1,
                           early.size(), re + early.start, im + early.start);
      }
    } else {
      const double scale = std::sqrt(polynomials_.squares(0) / polynomials_.squares(k));
      vector.product(polynomials_.values(k), carrier_.data(), n, re);
      vector.product(polynomials_.values(k), &carrier_[pitch_], n, im);
      vector.multiply(re, im, n, scale, 0);
    }
    points_->whiten(re);
  }
  c.made = terms;
}

// The derivative of a component by its pole is k times the component. That by its phase is itself.
void ComponentFit::make_slope(Component& c) {
  const bool has_phase = c.symmetric && c.terms > 1;
  if (c.slope_column >= 0 && !has_phase) return;
  reshape(static_cast<int>(&c - components_.data()), c.terms, c.skew_terms);
  if (const Formula& own = columns_.formula(c.columns[0]); own.terms > 0 && !has_phase) {
    c.slope_column = static_cast<std::int16_t>(columns_.add(own.times_time()));
    return;
  }
  double* slope = columns_[c.slope_column = static_cast<std::int16_t>(columns_.add())];
  const Index n = points_->count();
  const Span early = points_->early_rows();
  if (has_phase) {
    double* own = columns_[c.phase_column = static_cast<std::int16_t>(columns_.add())];
    Terms terms;
    sum_of(terms.data(), list_terms(c, false, terms), own);
    add_column(slope, 1, own, pitch_, points_->rows());
  } else {
    add_column(slope, 1, columns_[c.columns[0]], pitch_, points_->rows());
  }
  points_->unwhiten(slope);
  // In units of the record's length, the column is about as long as the others.
  const double unit = 1 / static_cast<double>(n);
  for (double* part : {slope, slope + pitch_}) {
    for (int k = 0; k < n; ++k) part[k] *= unit * k;
    for (Index k = 0; k < early.size(); ++k)
      part[early.start + k] *= unit * static_cast<double>(points_->first_early() + k);
  }
  points_->whiten(slope);
}

template <class Use>
void ComponentFit::for_unknowns(const Component& c, Span terms, Span skew_terms, Use use) const {
  const bool one_phase = c.symmetric && terms.stop > 1;
  const Complex phase = c.terms > 1 ? c.phase : c.size / (std::abs(c.size) + 1e-300);
  // A neighbour's polynomial has a prior, or it could grow huge and cancel a part of the line.
  const double size = c.terms > 1 ? c.first_size : std::abs(c.size);
  double precision = c.form == Form::kExponential && !c.of_line && size > 0
                         ? 1 / square(size * std::pow(tuning::kTermRatio, terms.start))
                         : 0;
  for (Index k = terms.start; k < terms.stop; ++k) {
    const double ridge = prior_variance_ * (k > 0 ? precision : 1 / square(c.prior));
    precision /= square(tuning::kTermRatio);
    use(Unknown{c.columns[k], one_phase ? phase : 1, ridge});
    if (!one_phase) use(Unknown{c.columns[k], kI, ridge});
  }
  for (Index k = std::max<Index>(skew_terms.start, 2); k < skew_terms.stop; ++k)
    use(Unknown{c.columns[k], kI * phase});
}

// The oldest columns go first, so that most of the factor stays as it was. Returns the sum of
// squares.
double ComponentFit::solve_linear() {
  int listed = 0;
  for (int j = 0; j < count_; ++j) {
    Component& c = components_[j];
    make_columns(c, std::max(c.terms, c.skew_terms));
    for_unknowns(c, {0, c.terms}, {0, c.skew_terms},
                 [&](const Unknown& u) { listed_[listed++] = u; });
  }
  std::sort(listed_.data(), listed_.data() + listed, [&](const Unknown& a, const Unknown& b) {
    return std::pair(columns_.birth(a.column), a.direction.imag()) <
           std::pair(columns_.birth(b.column), b.direction.imag());
  });
  double squares = columns_.data_squares();
  columns_.keep(0);
  for (int i = 0; i < listed; ++i) squares -= columns_.set(i, listed_[i]);
  return squares;
}

// Goes on from solve_linear() and its sum of squares.
void ComponentFit::solve_with_slopes(double squares) {
  coefficients_ = columns_.solve();
  for (int j = 0; j < count_; ++j) {
    Component& c = components_[j];
    c.size = coefficients_[c.columns[0]];
    if (!c.moves()) continue;
    make_slope(c);
    squares -= columns_.set(columns_.count(), {c.slope_column, kI});
    squares -= columns_.set(columns_.count(),
                            c.terms > 1 ? Unknown{c.phase_column, kI} : Unknown{c.slope_column, 1});
  }
  coefficients_ = columns_.solve(), squares_ = std::max(squares, 0.0);
  Terms terms;
  for (int j = 0; j < count_; ++j) {
    Component& c = components_[j];
    c.energy = columns_.squares_of(terms.data(), list_terms(c, true, terms));
    const Complex change =
        c.moves() ? coefficients_[c.slope_column] / static_cast<double>(points_->count()) : 0;
    c.step = c.terms > 1 ? change : std::norm(c.size) > 0 ? change / c.size : 0;
    if (c.terms == 1) c.size = coefficients_[c.columns[0]];
  }
}

// Their own squares keep the digits that a difference of large sums loses.
void ComponentFit::find_residuals() {
  const Index rows = points_->rows();
  const bool real = points_->real();
  double *re = residual_.data(), *im = re + pitch_;
  std::copy_n(columns_.data(), rows, re);
  if (!real || !columns_.takes_formulas()) std::copy_n(columns_.data() + pitch_, rows, im);
  Terms terms;
  for (int j = 0; j < count_; ++j) {
    const int count = list_terms(components_[j], true, terms);
    for (int k = 0; k < count; ++k) terms[k].factor *= -1;
    columns_.add_to(re, terms.data(), count, real);
  }
  if (real) std::fill_n(im, rows, 0.0);
  squares_ = kernels().dot(re, re, rows) + (real ? 0 : kernels().dot(im, im, rows));
}

int ComponentFit::list_terms(const Component& c, bool with_slopes, Terms& terms) const {
  int count = 0;
  const auto add = [&](int column) { terms[count++] = {column, coefficients_[column]}; };
  for (int k = 0; k < std::max(c.terms, c.skew_terms); ++k) add(c.columns[k]);
  if (with_slopes && c.slope_column >= 0) add(c.slope_column);
  if (with_slopes && c.phase_column >= 0) add(c.phase_column);
  return count;
}

void ComponentFit::sum_of(const Term* terms, int count, double* out) const {
  std::fill_n(out, points_->rows(), 0.0), std::fill_n(out + pitch_, points_->rows(), 0.0);
  columns_.add_to(out, terms, count);
}

double* ComponentFit::evaluate(int j) {
  Terms terms;
  sum_of(terms.data(), list_terms(components_[j], true, terms), carrier_.data());
  points_->unwhiten(carrier_.data());
  return carrier_.data();
}

// Takes this share of the last step. A pole stays if its slope's column accounts for the step to
// well within the noise. Returns false if all stay.
bool ComponentFit::move_poles(double share) {
  constexpr double kUnseen = 0.3;      // of the noise
  constexpr double kMostGrowth = 0.5;  // nepers over the points, which noise can give a tone
  const auto n = static_cast<double>(points_->count());
  bool moved = false;
  for (int j = 0; j < count_; ++j) {
    Component& c = components_[j];
    Place& place = places_[j];
    if (share == 1) {
      const double width = 0.7 * std::max(c.rate(), 0.0) + 2.5 / n;
      const double turn = c.phase_column >= 0 ? coefficients_[c.phase_column].imag() : 0;
      Complex step = c.step * std::min(1.0, width / (std::abs(c.step) + 1e-300));
      step.real(std::clamp(step.real(), -Component::kQuickest - c.pole.real(),
                           kMostGrowth / n - c.pole.real()));
      const double change = std::abs(step) / width + std::abs(turn) / 2;
      const bool stays =
          change < 0.1 && square(2 * square(change)) * c.energy < square(kUnseen) * variance();
      place = {c.pole, c.phase, stays ? 0 : step, stays ? 0 : std::clamp(turn, -1.0, 1.0)};
    }
    if (place.step == 0.0 && place.turn == 0) continue;
    c.pole = place.pole + share * place.step;
    c.phase = place.phase * std::polar(1.0, share * place.turn);
    drop_columns(c);
    moved = true;
  }
  return moved;
}

void ComponentFit::fit(int most_steps, double most_work) {
  constexpr double kRounding = 1e-12;  // of the data's squares, in a difference of such sums
  // It is kept while it is roughly right, since a change means a new factor.
  if (!(variance() > prior_variance_ / 3)) prior_variance_ = variance();
  allow_interruption();
  double squares = solve_linear();
  for (int step = 0;; ++step) {
    solve_with_slopes(squares);
    if (step == most_steps || work() > most_work || !move_poles(1)) break;
    const double before = squares + kRounding * columns_.data_squares();
    for (const double shorter : {0.3, 0.05}) {
      if ((squares = solve_linear()) <= before) break;
      move_poles(shorter);
    }
    squares = solve_linear();
  }
  find_residuals();
}

bool ComponentFit::has_room(int columns, int unknowns) const {
  constexpr int kSpare = 4;  // for the columns of a slope and a phase
  return columns + kSpare <= columns_.free_columns() &&
         2 * (columns_.count() + unknowns) <= values() + 2;
}

ComponentFit::Gain ComponentFit::try_unknowns(const Component& c, Span terms, Span skew_terms) {
  const int count = columns_.count(), rank = columns_.rank();
  Gain gain;
  for_unknowns(c, terms, skew_terms, [&](const Unknown& u) {
    gain.squares += columns_.set(columns_.count(), u);
    gain.size_squared += square(columns_.last_coefficient());
  });
  gain.unknowns = columns_.rank() - rank;
  gain.squares = std::min(gain.squares, squares_);
  columns_.keep(count);
  return gain;
}

ComponentFit::Gain ComponentFit::gain_of_adding(Component component) {
  if (!has_room(component.terms, 2 * component.terms + 2)) return {};
  make_columns(component, component.terms);
  const Gain gain = try_unknowns(component, {0, component.terms}, {});
  drop_columns(component);
  return gain;
}

ComponentFit::Gain ComponentFit::gain_of_reshaping(int j, int terms, int skew_terms) {
  Component& c = components_[j];
  const int most = std::max(terms, skew_terms), added = terms - c.terms + skew_terms - c.skew_terms;
  if (most > Component::kMostTerms || !has_room(most - c.made, c.symmetric ? added : 2 * added))
    return {};
  make_columns(c, most);
  // The slope's column already stands for the second term.
  return try_unknowns(c, {c.terms == 1 && c.moves() ? std::min(2, terms) : c.terms, terms},
                      {c.skew_terms, skew_terms});
}

ComponentFit::Gain ComponentFit::gain_of_keeping(int j) {
  const int count = columns_.count();
  for (int i = 0; i < count; ++i) listed_[i] = columns_.unknown(i);
  const int rank = columns_.rank();
  Gain gain;
  columns_.keep(0);
  for (int i = 0; i < count; ++i) {
    if (!owns(components_[j], listed_[i].column)) columns_.set(columns_.count(), listed_[i]);
  }
  gain.unknowns = rank - columns_.rank();
  for (int i = 0; i < count; ++i) {
    if (owns(components_[j], listed_[i].column))
      gain.squares += columns_.set(columns_.count(), listed_[i]);
  }
  return gain;
}

// With u the weights on the whitened points, A the columns and G = A'A, the sum takes u'A_j times
// each other component's coefficient off u'y. Those coefficients are G^-1 A'y.
double ComponentFit::variance_after_cleaning(double* weights) {
  const Index n = points_->count(), rows = points_->rows();
  for (double* part : {weights, weights + pitch_}) {
    points_->whitener().undo_transposed(part, n);
    std::fill(part + n, part + rows, 0.0);
  }
  const int count = columns_.count();
  double *all = sums_.data(), *others = all + count;
  for (int i = 0; i < count; ++i) {
    all[i] = columns_.product_with(i, weights);
    const auto has_it = [&](const Component& c) {
      return c.of_line && owns(c, columns_.unknown(i).column);
    };
    others[i] = std::any_of(components_.data(), components_.data() + count_, has_it) ? 0 : all[i];
  }
  columns_.reduce(all, count), columns_.reduce(others, count);
  const Products own = kernels().products(weights, weights, pitch_, rows);
  const auto dot = kernels().dot;
  return own.rr + own.ii - 2 * dot(all, others, count) + dot(others, others, count);
}

std::array<ComponentFit::Sum, 3> ComponentFit::values_around(int j, Index k) {
  std::array<Sum, 3> sums;
  Terms terms;
  for (int i = 0, count = list_terms(components_[j], true, terms); i < count; ++i) {
    const Term alone{terms[i].column, 1};
    sum_of(&alone, 1, carrier_.data());
    points_->unwhiten(carrier_.data());
    for (Index m = 0; m < 3; ++m)
      sums[m].push_back({alone.column, {carrier_[k + m - 1], carrier_[pitch_ + k + m - 1]}});
  }
  return sums;
}

Complex ComponentFit::value_of(const Sum& sum) const {
  Complex value = 0;
  for (const Term& term : sum) value += term.factor * coefficients_[term.column];
  return value;
}

double ComponentFit::covariance(const Sum& a, const Sum& b) {
  const int count = columns_.count();
  double* weights = sums_.data();
  for (const Sum* sum : {&a, &b}) {
    for (int i = 0; i < count; ++i) {
      const Unknown& u = columns_.unknown(i);
      weights[i] = 0;
      for (const Term& term : *sum)
        weights[i] += u.column == term.column ? (term.factor * u.direction).real() : 0;
    }
    columns_.reduce(weights, count);
    weights += count;
  }
  return kernels().dot(sums_.data(), &sums_[count], count);
}

}  // namespace fidfreq
