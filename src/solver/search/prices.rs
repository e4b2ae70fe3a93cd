//! What more traffic on a link would add to a smoothed score.
//!
//! Each maximum and minimum in the score becomes a sum of exponentials at some temperature. Adding traffic to a link
//! then multiplies its terms by the same factor in every scenario, so one sum prices a choice for all scenarios at
//! once. Terms that stay extreme from round to round gain weight, as in the exponential method of multipliers; that
//! leads to the optimum of the true score while the temperature is still high enough for prefixes to move.

use super::draft::Gauge;
use super::space::Space;
use crate::model::LinkId;

/// No term is smaller than e to this power, so that a large enough prefix is dear everywhere.
const FAINTEST: f64 = -50.0;

/// One number for the terms of the highest utilisation, and one for those of the lowest.
#[derive(Clone, Copy, Default)]
pub struct Pair {
    pub high: f64,
    pub low: f64,
}

impl Pair {
    #[inline]
    pub fn dot(self, other: Pair) -> f64 {
        self.high * other.high + self.low * other.low
    }

    #[inline]
    pub fn times(self, other: Pair) -> Pair {
        Pair { high: self.high * other.high, low: self.low * other.low }
    }

    #[inline]
    fn add(&mut self, other: Pair) {
        self.high += other.high;
        self.low += other.low;
    }

    /// The relative change of a link's terms when its utilisation rises by `rise` temperatures.
    #[inline]
    pub fn growth(rise: f64) -> Pair {
        let size = rise.abs();
        let up =
            if size < 0.01 { size * (1.0 + size * (0.5 + size * (1.0 / 6.0))) } else { size.min(200.0).exp() - 1.0 };
        let down = -up / (1.0 + up);
        if rise >= 0.0 { Pair { high: up, low: down } } else { Pair { high: down, low: up } }
    }
}

/// How sharply one round sees the score.
#[derive(Clone, Copy)]
pub struct Focus {
    /// In units of utilisation.
    pub temperature: f64,
    /// How fast multipliers follow the utilisations.
    pub learning: f64,
    /// The most that two multipliers may differ, as a power of e.
    pub memory: f64,
    /// The weight of the worst ω.
    pub worst_omega: f64,
}

pub struct Prices<'a> {
    space: &'a Space<'a>,
    /// By scenario and link: the sum of the terms in the scenarios above, which is zero on a failed link. Most
    /// scenarios have only themselves above; the inner ones keep their own terms in further rows.
    sums: Vec<Pair>,
    /// By link: a factor on all its terms and sums, so that a change of first choice touches one number.
    scales: Vec<Pair>,
    inner: usize,
    /// Logarithms of the multipliers: by scenario and link, then by scenario.
    high_memory: Vec<f32>,
    low_memory: Vec<f32>,
    omega_memory: Vec<f32>,
    delta_memory: Vec<f32>,
}

impl<'a> Prices<'a> {
    pub fn new(space: &'a Space<'a>) -> Prices<'a> {
        let scenarios = space.problem.scenarios().len();
        let cells = scenarios * space.links();
        Prices {
            space,
            sums: vec![Pair::default(); cells + space.lattice.inner() * space.links()],
            scales: vec![Pair::default(); space.links()],
            inner: space.lattice.inner(),
            high_memory: vec![0.0; cells],
            low_memory: vec![0.0; cells],
            omega_memory: vec![0.0; scenarios],
            delta_memory: vec![0.0; scenarios],
        }
    }

    /// Sets the prices from measured utilisations.
    pub fn refresh(&mut self, gauge: &Gauge, focus: &Focus) {
        let (links, scenarios) = (self.space.links(), gauge.spans.len());
        let (mut worst_omega, mut worst_delta) = (vec![0.0; scenarios], vec![0.0; scenarios]);
        soft_maximum(gauge.spans.iter().map(|span| span.high), &mut self.omega_memory, focus, &mut worst_omega);
        soft_maximum(
            gauge.spans.iter().map(|span| span.high - span.low),
            &mut self.delta_memory,
            focus,
            &mut worst_delta,
        );
        let (mut highs, mut lows) = (vec![0.0; links], vec![0.0; links]);
        self.sums[..self.inner * links].fill(Pair::default());
        for scenario in 0..scenarios {
            let (row, cells) = (gauge.row(scenario), scenario * links..(scenario + 1) * links);
            soft_maximum(row.iter().copied(), &mut self.high_memory[cells.clone()], focus, &mut highs);
            soft_maximum(row.iter().map(|value| -value), &mut self.low_memory[cells.clone()], focus, &mut lows);
            let own = 1.0 / scenarios as f64 + f64::from(scenario == 0);
            let (delta, omega) = (own + worst_delta[scenario], own + worst_omega[scenario] * focus.worst_omega);
            let weights = Pair { high: (delta + omega) * focus.temperature, low: delta * focus.temperature };
            let start = self.terms_start(scenario);
            let (before, terms) = self.sums.split_at_mut(start);
            for ((term, &high), &low) in terms.iter_mut().zip(&highs).zip(&lows) {
                *term = weights.times(Pair { high, low });
            }
            for &subset in &self.space.below[scenario] {
                before[subset as usize * links..]
                    .iter_mut()
                    .zip(&terms[..links])
                    .for_each(|(sum, &term)| sum.add(term));
            }
        }
        self.scales.fill(Pair { high: 1.0, low: 1.0 });
    }

    #[inline]
    fn terms_start(&self, scenario: usize) -> usize {
        (if scenario < self.inner { scenario + self.space.above.len() } else { scenario }) * self.scales.len()
    }

    /// A booking under this scenario costs the dot product of its link's sum and [`Prices::rate`].
    #[inline]
    pub fn sums(&self, scenario: usize) -> &[Pair] {
        &self.sums[scenario * self.scales.len()..][..self.scales.len()]
    }

    #[inline]
    pub fn rate(&self, link: LinkId, rise: f64) -> Pair {
        self.scales[link.index()].times(Pair::growth(rise))
    }

    /// Follows a booking that raises a link's utilisation by `rise` temperatures.
    pub fn shift(&mut self, scenario: usize, link: LinkId, rise: f64) {
        let (growth, links) = (Pair::growth(rise), self.scales.len());
        if scenario == 0 {
            let scale = &mut self.scales[link.index()];
            return scale.add(scale.times(growth));
        }
        for &wider in &self.space.above[scenario] {
            let cell = self.terms_start(wider as usize) + link.index();
            let term = &mut self.sums[cell];
            let change = term.times(growth);
            term.add(change);
            for &subset in &self.space.below[wider as usize] {
                self.sums[subset as usize * links + link.index()].add(change);
            }
        }
    }
}

/// Shares out a weight of 1, mostly to the highest values and to those that were high before. NaN gets none.
fn soft_maximum(values: impl Iterator<Item = f64> + Clone, memory: &mut [f32], focus: &Focus, shares: &mut [f64]) {
    let higher = |top: f64, value: f64| if value > top { value } else { top };
    let (top, sharpness) = (values.clone().fold(f64::NEG_INFINITY, higher), 1.0 / focus.temperature);
    let mut best_remembered = f64::NEG_INFINITY;
    for ((share, value), remembered) in shares.iter_mut().zip(values).zip(&*memory) {
        *share = (value - top) * sharpness;
        best_remembered = higher(best_remembered, f64::from(*remembered) + *share * focus.learning);
    }
    let mut total = 0.0;
    for (share, remembered) in shares.iter_mut().zip(memory) {
        if share.is_nan() {
            *share = 0.0;
            continue;
        }
        let learnt = higher(-focus.memory, f64::from(*remembered) + *share * focus.learning - best_remembered);
        *remembered = learnt as f32;
        *share = f64::from((higher(FAINTEST, *share + learnt) as f32).exp());
        total += *share;
    }
    let scale = 1.0 / total;
    shares.iter_mut().for_each(|share| *share *= scale);
}
