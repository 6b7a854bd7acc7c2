//! The adaptive policy against simulated outages, from 1 to 10,000 calls a second and from 1 ms to 5 s a call.
//!
//! Each test sweeps one kind of fault over that range, so that no constant can suit one speed alone.
//! `cargo test -p fusegate-breaker --test simulation -- --nocapture` prints every figure.

mod no_harm;
mod processor;
mod scenario;
mod service;
mod world;

use scenario::{Fault, Outcome, Scenario, Server};

/// Requests a second, and seconds a call.
const SPEEDS: [(f64, f64); 9] = [
    (1.0, 0.05),
    (10.0, 0.5),
    (20.0, 5.0),
    (30.0, 0.2),
    (100.0, 0.005),
    (100.0, 0.05),
    (100.0, 0.3),
    (1000.0, 0.02),
    (10_000.0, 0.001),
];
/// Times that hardly vary, and ones of which a twentieth are over three times the median.
const SPREADS: [f64; 2] = [0.02, 0.7];

/// Plays a fault at every speed from `least_rate` up, and checks each outcome.
fn sweep(
    name: &str,
    least_rate: f64,
    prepare: impl Fn(&mut Scenario),
    holds: impl Fn(&Scenario, &Outcome) -> bool,
) {
    let mut failures = Vec::new();
    for (seed, &(rate, service_time)) in (1..)
        .zip(&SPEEDS)
        .filter(|(_, (rate, _))| *rate >= least_rate)
    {
        for spread in SPREADS {
            let mut scenario = Scenario::new(rate, service_time, spread);
            prepare(&mut scenario);
            let outcome = world::play(&scenario, seed);
            let row =
                format!("{name:20} {rate:6}/s {service_time:5} s  spread {spread:4}  {outcome}");
            println!("{row}");
            if !holds(&scenario, &outcome) {
                failures.push(row);
            }
        }
    }
    assert!(failures.is_empty(), "\n{}", failures.join("\n"));
}

fn with(fault: Fault) -> impl Fn(&mut Scenario) {
    move |scenario| scenario.fault = fault
}

/// A probe comes within a second, or the gap between requests, and is then answered.
fn recovers_promptly(scenario: &Scenario, outcome: &Outcome) -> bool {
    outcome.recovery < 1.5 + 4.0 * scenario.service_time + 3.0 / scenario.rate
}

#[test]
fn a_service_that_is_down_is_spared_and_gets_its_traffic_back() {
    sweep(
        "down",
        1.0,
        with(Fault::Errors(1.0)),
        |scenario, outcome| {
            // Probes are about one a second.
            outcome.trips == 1
                && outcome.load() < 0.1 + 1.2 / scenario.rate
                && recovers_promptly(scenario, outcome)
        },
    );
}

#[test]
fn a_hang_is_seen_in_the_calls_still_in_flight() {
    let patient = |scenario: &mut Scenario| {
        (scenario.fault, scenario.patience) = (Fault::Hangs(1.0), 2.0 * scenario.duration);
    };
    sweep("hang", 10.0, patient, |_, outcome| {
        outcome.trips == 1 && outcome.load() < 0.55
    });
}

#[test]
fn calls_that_hang_at_random_are_raced() {
    sweep(
        "a fifth hangs",
        1.0,
        with(Fault::Hangs(0.2)),
        |_, outcome| outcome.goodput() > 0.97 && outcome.load() < 1.35,
    );
}

/// A few slow kinds in a row look like a queue, and start the limit for costly calls. Hung calls must not keep it shut.
#[test]
fn hangs_among_quick_and_slow_kinds_do_not_starve_the_slow_ones() {
    for (rate, service_time, share, goodput) in [
        (100.0, 0.09, 0.1, 0.97),
        (100.0, 0.09, 0.25, 0.93),
        (30.0, 0.3, 0.1, 0.97),
    ] {
        for seed in 0..20 {
            let mut scenario = Scenario::new(rate, service_time, SPREADS[0]);
            (scenario.fault, scenario.kinds) = (Fault::Hangs(share), 500);
            let outcome = world::play(&scenario, seed);
            println!("{scenario}: {outcome}");
            assert!(outcome.goodput() > goodput, "{scenario}: {outcome}");
        }
    }
}

#[test]
fn random_errors_are_retried() {
    for (share, goodput, load) in [(0.05, 0.99, 1.1), (0.2, 0.97, 1.3), (0.4, 0.82, 1.7)] {
        sweep(
            &format!("{share} fail"),
            1.0,
            with(Fault::Errors(share)),
            |_, outcome| outcome.goodput() > goodput && outcome.load() < load,
        );
    }
}

#[test]
fn writes_are_never_repeated_and_lose_no_more_than_the_service_fails() {
    let writes =
        |scenario: &mut Scenario| (scenario.fault, scenario.writes) = (Fault::Errors(0.5), true);
    sweep("half of writes fail", 1.0, writes, |_, outcome| {
        outcome.goodput() > 0.44 && outcome.load() <= 1.0
    });
}

#[test]
fn retries_stop_where_they_only_displace_other_calls() {
    let limited = |scenario: &mut Scenario| scenario.fault = Fault::RateLimit(scenario.rate / 2.0);
    // Retrying all that the buckets allow is a load of 1.9.
    sweep("rate limit", 10.0, limited, |_, outcome| {
        outcome.goodput() > 0.42 && outcome.load() < 1.6
    });
}

#[test]
fn a_service_that_refuses_what_it_has_no_room_for_gets_few_retries() {
    for bound in [1.5, 3.0] {
        let shedding = |scenario: &mut Scenario| {
            scenario.overload(2.0);
            scenario.fault = Fault::Shedding(bound);
        };
        sweep(
            &format!("sheds at {bound}"),
            100.0,
            shedding,
            |_, outcome| outcome.goodput() > 0.4 && outcome.load() < 1.35,
        );
    }
}

#[test]
fn a_restart_is_waited_out() {
    sweep("restart", 1.0, with(Fault::Restart(0.5)), |_, outcome| {
        outcome.goodput() > 0.98
    });
}

#[test]
fn a_pause_that_fills_every_place_is_waited_out() {
    for seed in 0..30 {
        let mut scenario = Scenario::new(70.0, 0.05, SPREADS[1]);
        (scenario.fault, scenario.patience) = (Fault::Pause(2.0), 6.0);
        let outcome = world::play(&scenario, seed);
        println!("{scenario}: {outcome}");
        assert!(outcome.goodput() > 0.98, "{scenario}: {outcome}");
    }
}

#[test]
fn an_overloaded_service_is_kept_busy_and_prompt() {
    for overload in [1.2, 2.0, 5.0] {
        sweep(
            &format!("overload {overload}"),
            20.0,
            |scenario| scenario.overload(overload),
            |_, outcome| outcome.goodput() > 0.78 / overload && outcome.load() < 1.25 / overload,
        );
    }
}

#[test]
fn impatient_callers_still_get_much_of_an_overloaded_service() {
    let impatient = |scenario: &mut Scenario| {
        scenario.overload(2.0);
        scenario.patience = 6.0 * scenario.service_time;
    };
    sweep("overload, impatient", 20.0, impatient, |_, outcome| {
        outcome.goodput() > 0.3
    });
}

#[test]
fn a_cold_service_is_warmed_up_gradually() {
    let cold = |scenario: &mut Scenario| {
        scenario.overload(0.7);
        scenario.fault = Fault::ColdStart;
    };
    sweep("cold start", 20.0, cold, |_, outcome| {
        outcome.goodput() > 0.65
    });
}

#[test]
fn bad_requests_cost_the_others_nothing() {
    for fault in [Fault::PoisonErrors, Fault::PoisonHangs] {
        let poisoned =
            |scenario: &mut Scenario| (scenario.fault, scenario.poison_burst) = (fault, 10);
        sweep(&format!("{fault:?}"), 10.0, poisoned, |_, outcome| {
            outcome.goodput() > 0.99 && outcome.trips == 0
        });
    }
}

#[test]
fn a_service_that_becomes_slower_is_left_alone() {
    for fault in [Fault::Slower(2.5), Fault::Slower(6.0), Fault::Creeping(6.0)] {
        // With widely spread times, 2% of the slower calls outlast their callers whatever the policy does.
        sweep(&format!("{fault:?}"), 1.0, with(fault), |_, outcome| {
            outcome.goodput() > 0.95 && outcome.load() < 1.05 && outcome.trips == 0
        });
    }
}

#[test]
fn a_spike_within_capacity_is_left_alone() {
    let spike =
        |scenario: &mut Scenario| (scenario.rate, scenario.surge) = (scenario.rate / 12.0, 12.0);
    sweep("spike", 1.0, spike, |_, outcome| {
        outcome.goodput() > 0.999 && outcome.shed == 0 && outcome.load() < 1.02
    });
}

#[test]
fn many_routers_share_an_overloaded_service() {
    for server in [Server::Pool, Server::Processor] {
        let shared = |scenario: &mut Scenario| {
            scenario.overload(2.0);
            (scenario.server, scenario.routers) = (server, 6);
        };
        sweep(
            &format!("6 routers, {server:?}"),
            100.0,
            shared,
            |_, outcome| outcome.goodput() > 0.3 && outcome.trips == 0,
        );
    }
}

#[test]
fn a_sudden_overload_does_not_collapse_a_server() {
    for (server, routers) in [
        (Server::Collapsing, 2),
        (Server::Collapsing, 1),
        (Server::Pool, 1),
    ] {
        for seed in 0..5 {
            let mut scenario = Scenario::new(100.0, 0.05, SPREADS[0]);
            scenario.overload(2.0);
            (scenario.server, scenario.routers) = (server, routers);
            let outcome = world::play(&scenario, seed);
            println!("{scenario}: {outcome}");
            assert!(
                outcome.goodput() > 0.35 && outcome.trips == 0,
                "{scenario}: {outcome}"
            );
        }
    }
}

#[test]
fn a_burst_that_clients_would_sit_out_is_answered() {
    let burst = |scenario: &mut Scenario| {
        scenario.overload(1.8);
        scenario.patience = 2.0 * scenario.duration;
    };
    sweep("burst", 20.0, burst, |scenario, outcome| {
        let fits_in_queue = scenario.rate * scenario.duration < 5000.0;
        outcome.goodput() > if fits_in_queue { 0.98 } else { 0.8 }
    });
}

#[test]
fn a_noisy_client_leaves_the_others_their_answers() {
    for (fault, goodput) in [(Fault::NoisyClient, 0.65), (Fault::DisguisedClient, 0.6)] {
        let noisy = |scenario: &mut Scenario| {
            scenario.overload(3.0);
            scenario.fault = fault;
        };
        sweep(&format!("{fault:?}"), 100.0, noisy, |_, outcome| {
            outcome.goodput() > goodput
        });
    }
}

#[test]
fn a_kind_that_becomes_costly_leaves_the_others_their_workers() {
    for factor in [30.0, 75.0] {
        let costly = |scenario: &mut Scenario| {
            scenario.workers = Some(4 + (2.0 * scenario.rate * scenario.service_time) as usize);
            scenario.fault = Fault::CostlyKind(factor);
            scenario.patience = scenario.patience.max(1.5 * factor * scenario.service_time);
        };
        sweep(
            &format!("costly x{factor}"),
            100.0,
            costly,
            |scenario, outcome| {
                // The first costly calls take every worker before they are known, and nothing ends them.
                let first_round = factor * scenario.service_time / scenario.duration;
                outcome.goodput() > 0.8 * (1.0 - first_round)
            },
        );
    }
}

#[test]
fn in_an_overload_large_batches_give_way_to_small_ones() {
    let mixed = |scenario: &mut Scenario| {
        scenario.overload(1.5);
        scenario.fault = Fault::MixedSizes;
    };
    sweep("mixed sizes", 100.0, mixed, |scenario, outcome| {
        // Where even the largest batch is quick, or there is one worker, sizes only take turns.
        let is_quick = scenario.service_time < 0.01;
        outcome.goodput() > if is_quick { 0.6 } else { 0.8 }
    });
}

#[test]
fn a_healthy_service_is_never_opened_in_days() {
    const DAY: f64 = 86_400.0;
    for (rate, service_time, days) in [(0.05, 0.05, 30.0), (1.0, 5.0, 3.0), (5.0, 0.05, 1.0)] {
        let healthy = Scenario::new(rate, service_time, SPREADS[1]);
        let outcome = world::play(
            &Scenario {
                fault: Fault::Errors(0.01),
                duration: days * DAY,
                ..healthy
            },
            7,
        );
        assert!(
            outcome.trips == 0 && outcome.shed == 0 && outcome.goodput() > 0.9999,
            "{rate}/s: {outcome}"
        );
    }
}

/// Every run also checks that the limit stays within its bounds and that no place or permit leaks.
#[test]
fn after_any_fault_at_any_speed_traffic_comes_back() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut between = |low: f64, high: f64| low * (high / low).powf(random.f64());
        let mut scenario =
            Scenario::new(between(1.0, 200.0), between(0.001, 0.5), between(0.01, 0.7));
        let faults = [
            Fault::Errors(between(0.3, 2.0)),
            Fault::Hangs(between(0.3, 2.0)),
            Fault::Restart(between(0.1, 5.0)),
            Fault::Slower(between(2.0, 50.0)),
            Fault::RateLimit(between(0.1, 1.0) * scenario.rate),
        ];
        (scenario.fault, scenario.writes) = (faults[seed as usize % faults.len()], seed % 3 == 0);
        scenario.aftermath = scenario.duration;
        let outcome = world::play(&scenario, seed);
        assert!(
            outcome.recovery < scenario.aftermath / 2.0,
            "seed {seed}: {scenario:?}: {outcome}"
        );
    }
}
