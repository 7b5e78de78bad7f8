// The range in which chance alone keeps a group's exits.
//
// This is the band of experience.actual_vs_expected, with each cell as a row. The tests
// hold the two together.
"use strict";

const LOWER = { probability: 0.025, normal: -1.959963984540054 };
const UPPER = { probability: 0.975, normal: 1.959963984540054 };

/** The sums over a group of cells, from which its limits follow. */
class Sums {
  exposure = 0;
  actual = 0;
  expected = 0;
  // Each cell stands for equal policies that vary as much as its own do.
  events = 0;
  squaredRates = 0;
  squaredSizes = 0;
  variance = 0;
  thirdMoment = 0;
  logChanceOfNone = 0;
  most = 0;

  /** Add a cell. `size` is the typical amount of its policies, or 1 by count. */
  add(exposure, actual, rate, size) {
    const policies = exposure / size;
    const expected = exposure * rate;
    const variance = expected * size * (1 - rate);
    this.exposure += exposure;
    this.actual += actual;
    this.expected += expected;
    this.events += policies * rate;
    this.squaredRates += policies * rate * rate;
    this.squaredSizes += expected * size;
    this.variance += variance;
    this.thirdMoment += variance * size * (1 - 2 * rate);
    this.logChanceOfNone += policies * Math.log1p(-Math.min(rate, 1 - 1e-12));
    this.most += size * Math.ceil(policies * (1 - 1e-9));
  }

  /** Return the least and the most exits that chance gives, at 95%. */
  limits() {
    if (!(this.variance > 0)) {
      return [this.expected, this.expected];
    }
    const unevenness = (this.events * this.squaredSizes) / this.expected ** 2 - 1;
    return Math.abs(unevenness) <= 1e-9 ? this.equalLimits() : this.unequalLimits();
  }

  /** Equal amounts: the binomial of the same mean and variance. */
  equalLimits() {
    const trials = Math.max(
      Math.round(this.events ** 2 / this.squaredRates),
      Math.ceil(this.events - 1e-9),
    );
    const rate = Math.min(this.events / trials, 1);
    const size = this.expected / this.events;
    return [LOWER, UPPER].map((tail) => size * binomialQuantile(tail, trials, rate));
  }

  /** Unequal amounts: a gamma of the same mean, variance and skew. */
  unequalLimits() {
    const deviation = Math.sqrt(this.variance);
    const skew = this.thirdMoment / deviation ** 3;
    const limit = (tail, tailSkew) => {
      const exits = this.expected + deviation * skewedQuantile(tail, tailSkew);
      return Math.min(Math.max(exits, 0), this.most);
    };
    // The lower end takes no more skew than puts the gamma's floor at zero.
    const lower = limit(LOWER, Math.min(skew, (2 * deviation) / this.expected));
    const mayBeNone = this.logChanceOfNone >= Math.log(LOWER.probability);
    return [mayBeNone ? 0 : lower, limit(UPPER, skew)];
  }
}

/** Return the fewest events whose cumulative probability reaches that of a tail. */
function binomialQuantile(tail, trials, rate) {
  if (rate === 1) {
    return trials;
  }
  // Counts further from the mean have no weight to speak of.
  const reach = 9 * Math.sqrt(trials * rate * (1 - rate)) + 20;
  const first = Math.max(Math.floor(trials * rate - reach), 0);
  const last = Math.min(Math.ceil(trials * rate + reach), trials);
  const cumulative = [];
  let total = 0;
  let weight = 1e-200; // it only grows from here to the mode, and must not overflow
  for (let count = first; count <= last; count++) {
    total += weight;
    cumulative.push(total);
    weight *= ((trials - count) / (count + 1)) * (rate / (1 - rate));
  }
  return first + cumulative.findIndex((sum) => sum >= tail.probability * total);
}

/** Return a quantile of the gamma that has the mean 0, the variance 1 and this skew. */
function skewedQuantile(tail, skew) {
  if (Math.abs(skew) < 0.03) {
    // Cornish and Fisher's expansion is good to six digits here.
    const z = tail.normal;
    return z + (skew * (z ** 2 - 1)) / 6 + (skew ** 2 * (z ** 3 - 7 * z)) / 144;
  }
  if (skew < 0) {
    return -skewedQuantile(tail === LOWER ? UPPER : LOWER, -skew);
  }
  const shape = 4 / skew ** 2;
  const deviation = Math.sqrt(shape);
  // By Cantelli's inequality, both tails lie within seven deviations of the mean.
  let low = Math.max(shape - 7 * deviation, 0);
  let high = shape + 7 * deviation;
  for (let step = 0; step < 40; step++) {
    const middle = (low + high) / 2;
    if (gammaProbability(middle, shape) < tail.probability) {
      low = middle;
    } else {
      high = middle;
    }
  }
  return (high - shape) / deviation;
}

/** Return the gamma distribution function, by its power series. */
function gammaProbability(x, shape) {
  let sum = 0;
  for (let n = 1, term = 1; term > 1e-14 * sum; n++) {
    sum += term;
    term *= x / (shape + n);
  }
  return sum * Math.exp(shape * Math.log(x) - x - logGamma(shape + 1));
}

/** Return the logarithm of the gamma function, by Stirling's series. */
function logGamma(x) {
  if (x < 15) {
    return logGamma(x + 1) - Math.log(x);
  }
  const series = 1 / (12 * x) - 1 / (360 * x ** 3) + 1 / (1260 * x ** 5);
  return (x - 0.5) * Math.log(x) - x + Math.log(2 * Math.PI) / 2 + series;
}
