//! Requests for each CPU-second of the router, latency and memory. Linux only.
//!
//! ```sh
//! cargo bench --bench throughput -- --peer path/to/hive_router
//! ```
//!
//! A workload compares routers that run side by side and take load in alternating slices, so that a machine that
//! speeds up or slows down does so for all of them. Only the router's own CPU time counts, which keeps the cost of
//! the load and of the subgraphs out of the figure.

mod access;
mod connection;
mod entrant;
mod latency;
mod load;
mod process;
mod report;
mod shop;
mod subgraphs;
mod subscriptions;
mod workload;

use std::path::PathBuf;
use std::time::Duration;

use clap::{Parser, ValueEnum};

use crate::entrant::Entrant;
use crate::process::Cores;
use crate::report::{Table, median};
use crate::workload::Workload;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The arrival rates of `latency`, as shares of the first router's capacity.
const LOADS: [f64; 2] = [0.25, 0.75];
/// The same for `reload`.
const RELOAD_LOAD: f64 = 0.5;

/// Measures requests for each CPU-second of the router, latency and memory.
#[derive(Parser)]
struct Options {
    /// The workloads to run [default: all]
    workloads: Vec<Workload>,
    /// The Fusegate binary [default: the one that cargo built]
    #[arg(long, value_name = "FILE", default_value = env!("CARGO_BIN_EXE_fusegate"), hide_default_value = true)]
    router: PathBuf,
    /// A router to compare with, where the workload does not compare settings. It must read Hive Router's config
    #[arg(long, value_name = "FILE")]
    peer: Option<PathBuf>,
    /// How many slices each router gets
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..))]
    rounds: u16,
    /// The length of a slice
    #[arg(long, default_value = "2s", value_parser = humantime::parse_duration)]
    slice: Duration,
    /// How many idle subscriptions to hold, as far as the descriptor limit allows
    #[arg(long, value_name = "COUNT", default_value_t = 10_000, value_parser = clap::value_parser!(u16).range(1..))]
    subscriptions: u16,
    /// Passed by `cargo bench`.
    #[arg(long, hide = true)]
    bench: bool,
}

fn main() -> Result<()> {
    if !process::is_benchmark_run() {
        return Ok(());
    }
    let options = Options::parse();
    let workloads = if options.workloads.is_empty() {
        Workload::value_variants()
    } else {
        &options.workloads
    };
    // The routers inherit the limit.
    let descriptors = rlimit::increase_nofile_limit(u64::MAX)?;
    let cores = Cores::divide()?;
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .enable_all()
        .build()?;
    let mut table = Table::default();
    for &workload in workloads {
        runtime.block_on(async {
            let mut entrants = Vec::new();
            for setup in workload.setups(&options.router, options.peer.as_deref()) {
                let label = setup.label;
                let entrant = Entrant::start(workload, setup, &cores).await;
                entrants.push(entrant.map_err(|error| format!("{label}: {error}"))?);
            }
            match workload {
                Workload::Latency => compare_latency(&entrants, &LOADS, &options, &mut table).await,
                Workload::Reload => {
                    compare_latency(&entrants, &[RELOAD_LOAD], &options, &mut table).await
                }
                Workload::Proxy => {
                    compare_throughput(&entrants, &options, &mut table).await?;
                    measure_added_latency(&entrants[1], &options, &mut table).await
                }
                Workload::Subscriptions => {
                    compare_subscriptions(entrants, descriptors, &options, &mut table).await
                }
                _ => compare_throughput(&entrants, &options, &mut table).await,
            }
        })?;
    }
    Ok(())
}

async fn compare_throughput(
    entrants: &[Entrant],
    options: &Options,
    table: &mut Table,
) -> Result<()> {
    warm_up(entrants, options).await?;
    let slices = in_turns(entrants, options.rounds, async |entrant| {
        load::run(entrant, options.slice).await
    })
    .await?;
    entrants
        .iter()
        .zip(&slices)
        .try_for_each(|(entrant, own)| table.throughput(entrant, own, &slices[0]))
}

async fn compare_latency(
    entrants: &[Entrant],
    loads: &[f64],
    options: &Options,
    table: &mut Table,
) -> Result<()> {
    warm_up(entrants, options).await?;
    let capacity = capacity(&entrants[0], options).await?;
    for &share in loads {
        let rate = share * capacity;
        let measure = async |entrant: &Entrant| {
            if entrant.setup.reloads {
                entrant.router.change_supergraph()?;
            }
            latency::run(
                entrant.connect().await?,
                entrant.answer_size,
                rate,
                options.slice,
            )
            .await
        };
        for (entrant, slices) in entrants
            .iter()
            .zip(in_turns(entrants, options.rounds, measure).await?)
        {
            table.latency(entrant, share, rate, &slices);
        }
    }
    Ok(())
}

/// Sends the same calls straight to a subgraph and through the proxy, in alternating slices.
async fn measure_added_latency(
    proxy: &Entrant,
    options: &Options,
    table: &mut Table,
) -> Result<()> {
    let rate = LOADS[0] * capacity(proxy, options).await?;
    let run = |connections| latency::run(connections, proxy.answer_size, rate, options.slice);
    let mut rounds = Vec::new();
    for _ in 0..options.rounds {
        let direct = run(proxy.connect_to_subgraph().await?).await?;
        rounds.push((direct, run(proxy.connect().await?).await?));
    }
    table.added_latency(proxy, rate, &rounds);
    Ok(())
}

/// The requests a second that it serves when it is saturated.
async fn capacity(entrant: &Entrant, options: &Options) -> Result<f64> {
    let saturated = in_turns(std::slice::from_ref(entrant), 3, async |entrant| {
        load::run(entrant, options.slice).await
    })
    .await?;
    Ok(median(saturated[0].iter().map(|slice| slice.per_second)))
}

/// Stops each router once it is measured, which frees its descriptors for the next.
async fn compare_subscriptions(
    entrants: Vec<Entrant>,
    descriptors: u64,
    options: &Options,
    table: &mut Table,
) -> Result<()> {
    let count = subscriptions::as_many_as_fit(options.subscriptions.into(), descriptors);
    for entrant in entrants {
        let held = subscriptions::hold(&entrant, count, options.slice).await;
        table.subscriptions(&entrant, &held.map_err(|error| entrant.blame(error))?);
    }
    Ok(())
}

async fn warm_up(entrants: &[Entrant], options: &Options) -> Result<()> {
    in_turns(entrants, 1, async |entrant| {
        load::run(entrant, options.slice / 2).await
    })
    .await
    .map(drop)
}

/// Gives each entrant's figures, one for each round. Each goes first in turn.
async fn in_turns<T>(
    entrants: &[Entrant],
    rounds: u16,
    measure: impl AsyncFn(&Entrant) -> Result<T>,
) -> Result<Vec<Vec<T>>> {
    let mut figures: Vec<_> = entrants.iter().map(|_| Vec::new()).collect();
    for round in 0..usize::from(rounds) {
        for turn in 0..entrants.len() {
            let index = (round + turn) % entrants.len();
            let entrant = &entrants[index];
            figures[index].push(
                measure(entrant)
                    .await
                    .map_err(|error| entrant.blame(error))?,
            );
        }
    }
    Ok(figures)
}
