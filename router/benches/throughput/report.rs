//! The results as a Markdown table.

use crate::load::Slice;
use crate::workload::Workload;

pub(crate) const HEADER: &str = "\
| Workload | Router | Answer, bytes | Requests/s | Requests/CPU-s | Ratio | p99, ms | Peak MiB |
|---|---|--:|--:|--:|--:|--:|--:|";

/// One router's results.
pub(crate) struct Row {
    pub(crate) label: &'static str,
    pub(crate) slices: Vec<Slice>,
    pub(crate) peak_mib: f64,
    pub(crate) answer_size: usize,
}

/// Each figure is the median over the rounds. The ratio is of requests for each CPU-second, to the first row's in
/// the same round.
pub(crate) fn table(workload: Workload, rows: &[Row]) -> String {
    let name = format!("{workload:?}").to_lowercase();
    let line = |Row { label, slices, peak_mib, answer_size }: &Row| {
        let per_second = median(slices.iter().map(|slice| slice.per_second));
        let per_cpu_second = median(slices.iter().map(|slice| slice.per_cpu_second));
        let ratio =
            median(slices.iter().zip(&rows[0].slices).map(|(own, first)| own.per_cpu_second / first.per_cpu_second));
        let p99 = median(slices.iter().map(|slice| slice.p99_ms));
        format!(
            "| {name} | {label} | {answer_size} | {per_second:.0} | {per_cpu_second:.0} | {ratio:.2} | {p99:.1} | {peak_mib:.1} |\n"
        )
    };
    rows.iter().map(line).collect()
}

fn median(figures: impl Iterator<Item = f64>) -> f64 {
    let mut figures: Vec<_> = figures.collect();
    figures.sort_by(f64::total_cmp);
    f64::midpoint(figures[(figures.len() - 1) / 2], figures[figures.len() / 2])
}
