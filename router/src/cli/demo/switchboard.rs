//! What a visitor can switch: each subgraph's fault, and the policy. It also keeps the figures for the chart.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use fusegate_config::Config;
use fusegate_demo::{Fault, Shop, Subgraph};
use fusegate_planner::Supergraph;
use fusegate_subgraph::drills::{DrillFault, DrillSpec, Drills};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

use super::{Options, config};
use crate::admin::{NoSuch, Switches};
use crate::app::App;
use crate::drills::MAX_DURATION;

const SECONDS_KEPT: usize = 90;
/// The switches that are live drills, each with its fault and its share of the calls.
const DRILLS: [(&str, DrillFault, f64); 3] = [
    ("break", DrillFault::Down, 1.0),
    ("brownout", DrillFault::Down, 0.3),
    ("hang", DrillFault::Hang, 0.2),
];
/// No drill can simulate a backlog, so this fault is the shop's own. It serves 25 calls a second, where
/// the background traffic makes 40.
const OVERLOAD: Fault = Fault::Workers {
    count: 4,
    time: Duration::from_millis(160),
};

#[derive(Clone, Copy, Deserialize, Serialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Policy {
    Off,
    Fixed,
    Adaptive,
}

/// The background requests that ended within one second.
#[derive(Serialize)]
struct Second {
    policy: Policy,
    answered: u32,
    lost: u32,
}

pub(super) struct Switchboard {
    shop: Arc<Shop>,
    app: Arc<App>,
    options: Options,
    policy: Mutex<Policy>,
    /// Oldest first.
    seconds: Mutex<VecDeque<Second>>,
}

impl Switchboard {
    pub(super) fn new(shop: Arc<Shop>, app: Arc<App>, options: Options) -> Self {
        Self {
            shop,
            app,
            options,
            policy: Mutex::new(Policy::Adaptive),
            seconds: Mutex::default(),
        }
    }

    pub(super) fn record_second(&self, answered: u32, lost: u32) {
        let mut seconds = self.seconds.lock();
        if seconds.len() == SECONDS_KEPT {
            seconds.pop_front();
        }
        seconds.push_back(Second {
            policy: *self.policy.lock(),
            answered,
            lost,
        });
    }

    fn drills(&self) -> &Arc<Drills> {
        self.app.breakers.drills()
    }

    fn reload(&self, policy: Policy) -> Result<(), Box<dyn std::error::Error>> {
        let config = Config::from_yaml(&config(&self.options, policy).to_string())?;
        let supergraph = Supergraph::parse(&self.shop.supergraph())?;
        let snapshot = self.app.next_snapshot(Arc::new(config), Some(supergraph))?;
        self.app.swap(snapshot);
        // An overloaded subgraph would otherwise spend its time on the old policy's calls, whose clients have left.
        for subgraph in self.shop.subgraphs() {
            subgraph.drop_backlog();
        }
        // A reload keeps each breaker's state, and the new policy should not begin with the old one's trips.
        self.app
            .breakers
            .list()
            .iter()
            .for_each(|circuit| circuit.reset("the policy was switched"));
        Ok(())
    }
}

impl Switches for Switchboard {
    fn overview(&self) -> Map<String, Value> {
        let switch = |subgraph: &Subgraph| {
            let drills = self.drills().live_drills(subgraph.name());
            let is_overloaded = subgraph.fault().is_some();
            let fault = match drills.first() {
                Some(drill) => switch_of(drill.spec()),
                None => is_overloaded.then_some("overload"),
            };
            let is_broken = is_overloaded || !drills.is_empty();
            json!({ "subgraph": subgraph.name(), "broken": is_broken, "fault": fault })
        };
        let policy = *self.policy.lock();
        Map::from_iter([
            (
                "switches".into(),
                self.shop.subgraphs().iter().map(switch).collect(),
            ),
            ("policy".into(), json!(policy)),
            ("traffic".into(), json!(*self.seconds.lock())),
        ])
    }

    fn set_fault(&self, subgraph: &str, action: &str) -> Result<bool, NoSuch> {
        let subgraph = self
            .shop
            .subgraph(subgraph)
            .ok_or(NoSuch("there is no such subgraph"))?;
        let drill = DRILLS.iter().find(|(name, ..)| *name == action);
        if drill.is_none() && !matches!(action, "overload" | "heal") {
            return Err(NoSuch("there is no such fault"));
        }
        subgraph.heal();
        for former in self.drills().live_drills(subgraph.name()) {
            self.drills().end(former.id());
        }
        let Some(&(_, fault, share)) = drill else {
            if action == "overload" {
                subgraph.fail(OVERLOAD);
            }
            return Ok(subgraph.fault().is_some());
        };
        let started = self.drills().start(DrillSpec {
            subgraph: subgraph.name().to_owned(),
            fault,
            field: None,
            share,
            duration: MAX_DURATION,
            is_live: true,
        });
        if let Err(error) = &started {
            tracing::error!(%error, "could not break the subgraph");
        }
        Ok(started.is_ok())
    }

    fn set_policy(&self, policy: &str) -> Result<(), NoSuch> {
        let policy =
            Policy::deserialize(json!(policy)).map_err(|_| NoSuch("there is no such policy"))?;
        match self.reload(policy) {
            Ok(()) => *self.policy.lock() = policy,
            Err(error) => tracing::error!(%error, "could not switch the policy"),
        }
        Ok(())
    }
}

/// The switch that starts such a drill, if there is one.
fn switch_of(spec: &DrillSpec) -> Option<&'static str> {
    let mut switches = DRILLS.iter().filter(|_| spec.field.is_none());
    let found = switches.find(|(_, fault, share)| (*fault, *share) == (spec.fault, spec.share));
    found.map(|(name, ..)| *name)
}
