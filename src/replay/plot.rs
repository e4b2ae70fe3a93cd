//! A plot over time, as SVG.

use crate::clock::format_time;
use crate::demand::history::DAY_SECONDS;

const WIDTH: f64 = 1000.0;
const LEFT: f64 = 76.0;
const RIGHT: f64 = 24.0;
const TOP: f64 = 8.0;
const BOTTOM: f64 = 22.0;
const MOST_TIME_TICKS: f64 = 10.0;
const VALUE_TICKS: f64 = 4.0;

/// One line; `class` chooses its look.
pub(super) struct PlotLine {
    pub class: &'static str,
    /// Times and values, oldest first.
    pub points: Vec<(f64, f64)>,
    /// Each point is a bar of its own.
    pub as_bars: bool,
}

pub(super) struct Plot<'a> {
    pub start: f64,
    pub end: f64,
    pub height: f64,
    /// Stretches of time to shade, each with a class.
    pub bands: &'a [(&'static str, f64, f64)],
    /// A level to mark, such as a full link.
    pub limit: Option<f64>,
    pub label: fn(f64) -> String,
    pub lines: Vec<PlotLine>,
}

impl Plot<'_> {
    /// It holds no text but numbers and dates.
    pub fn svg(&self) -> String {
        let values = self.lines.iter().flat_map(|line| &line.points).map(|&(_, value)| value);
        let highest = values.fold(self.limit.unwrap_or(f64::MIN_POSITIVE), f64::max);
        let step = round_step(highest / VALUE_TICKS);
        let ticks = (highest / step).ceil().clamp(1.0, 2.0 * VALUE_TICKS);
        let floor = self.height - BOTTOM;
        let y = |value: f64| floor - (floor - TOP) * value / (ticks * step);
        let across = |class: &str, y: f64| format!(r#"<path class="{class}" d="M{LEFT} {y:.1}H{}"/>"#, WIDTH - RIGHT);

        let mut svg = format!(r#"<svg viewBox="0 0 {WIDTH} {}" role="img">"#, self.height);
        for &(class, start, end) in self.bands {
            let (x, width) = (self.x(start), (self.x(end) - self.x(start)).max(1.0));
            svg +=
                &format!(r#"<rect class="{class}" x="{x:.1}" y="{TOP}" width="{width:.1}" height="{}"/>"#, floor - TOP);
        }
        for value in (0..=ticks as u32).map(|tick| f64::from(tick) * step) {
            let (label, baseline) = ((self.label)(value), y(value) + 4.0);
            svg += &across("grid", y(value));
            svg += &format!(r#"<text x="{}" y="{baseline:.1}" text-anchor="end">{label}</text>"#, LEFT - 6.0);
        }
        for (time, label) in self.time_ticks() {
            svg += &format!(
                r#"<text x="{:.1}" y="{}" text-anchor="middle">{label}</text>"#,
                self.x(time),
                self.height - 4.0
            );
        }
        for line in &self.lines {
            let step = |(position, (x, value)): (usize, (f64, f64))| match (line.as_bars, position) {
                (true, _) => format!("M{x} {floor}V{:.1}", y(value).min(floor - 2.0)),
                (false, 0) => format!("M{x} {:.1}", y(value)),
                (false, _) => format!("L{x} {:.1}", y(value)),
            };
            let path: String = self.highest_by_column(&line.points).into_iter().enumerate().map(step).collect();
            svg += &format!(r#"<path class="line {}" d="{path}"/>"#, line.class);
        }
        svg + &self.limit.map_or(String::new(), |limit| across("limit", y(limit))) + "</svg>"
    }

    fn x(&self, time: f64) -> f64 {
        LEFT + (WIDTH - LEFT - RIGHT) * (time - self.start) / (self.end - self.start)
    }

    /// One point for each unit of width. It is the highest, so that no overload is smoothed away.
    fn highest_by_column(&self, points: &[(f64, f64)]) -> Vec<(f64, f64)> {
        let column = |point: &(f64, f64)| self.x(point.0).round();
        let highest = |run: &[(f64, f64)]| (column(&run[0]), run.iter().map(|point| point.1).fold(0.0, f64::max));
        points.chunk_by(|a, b| column(a) == column(b)).map(highest).collect()
    }

    fn time_ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let least = (self.end - self.start) / MOST_TIME_TICKS;
        let within_a_day = [60.0, 600.0, 3600.0, 3.0 * 3600.0, 6.0 * 3600.0].into_iter().find(|&step| step >= least);
        let step = within_a_day.unwrap_or((least / DAY_SECONDS).ceil() * DAY_SECONDS);
        let times = (0..=MOST_TIME_TICKS as u32).map(move |tick| ((self.start / step).ceil() + f64::from(tick)) * step);
        let format = |time: f64| if time % DAY_SECONDS == 0.0 { "%-d %b" } else { "%H:%M" };
        times.filter(|&time| time <= self.end).map(move |time| (time, format_time(time, format(time))))
    }
}

/// The next of 1, 2, 2.5 and 5 times a power of ten.
fn round_step(least: f64) -> f64 {
    let power = 10_f64.powf(least.log10().floor());
    [1.0, 2.0, 2.5, 5.0].into_iter().map(|factor| factor * power).find(|&step| step >= least).unwrap_or(10.0 * power)
}
