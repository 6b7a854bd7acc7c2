//! What replicas tell each other. Times are milliseconds on Redis's clock, so replicas need not agree on the time.
//!
//! Releases of one format version run side by side, so a field is only ever added, and its absence has a meaning.

use std::collections::BTreeMap;
use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::identity::Identity;

/// A moment on Redis's clock.
pub(super) type Millis = i64;

/// When a breaker was last locked and last reset. Each only grows, so copies merge in any order, and any
/// replica can restore what Redis has lost.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Commands {
    pub(super) locked_at: Millis,
    pub(super) reset_at: Millis,
}

impl Commands {
    /// A tie goes to the lock: a subgraph that someone took out should not come back by chance.
    pub(super) fn is_locked(self) -> bool {
        self.locked_at > 0 && self.locked_at >= self.reset_at
    }

    pub(super) fn merge(self, other: Self) -> Self {
        Self {
            locked_at: self.locked_at.max(other.locked_at),
            reset_at: self.reset_at.max(other.reset_at),
        }
    }

    /// A time for a new command that comes after those known, even if the clock says otherwise.
    pub(super) fn next(self, now: Millis) -> Millis {
        now.max(self.locked_at.max(self.reset_at).saturating_add(1))
    }
}

/// The commands that apply to a breaker, out of `all` by name.
///
/// An automatic lock is recorded twice at the same time: under the id, for replicas that know of no more, and under
/// [`Identity::id_at_url`]. So a lock that has such a twin holds only at that URL.
pub(super) fn commands_for(all: &BTreeMap<String, Commands>, breaker: &Identity) -> Commands {
    let mut commands = all.get(&breaker.id).copied().unwrap_or_default();
    let prefix = format!("{}#", breaker.id);
    let mut at_urls = all
        .range(prefix.clone()..)
        .take_while(|(name, _)| name.starts_with(&prefix));
    if at_urls.any(|(_, twin)| twin.locked_at == commands.locked_at) {
        commands.locked_at = all
            .get(&breaker.id_at_url())
            .map_or(0, |here| here.locked_at);
    }
    commands
}

/// A replica's sign of life, with the trips that it saw for itself, by breaker id.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Report {
    pub(super) at: Millis,
    /// Those of enforcing breakers.
    trips: BTreeMap<String, Trip>,
    /// Those of breakers that only observe. They stand apart, so that no release takes them for the others.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    observed: BTreeMap<String, Trip>,
    /// Where each trip happened. One without an entry counts at any URL.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    url_hashes: BTreeMap<String, String>,
}

impl Report {
    pub(super) fn new(at: Millis) -> Self {
        Self {
            at,
            ..Self::default()
        }
    }

    pub(super) fn add(&mut self, breaker: Identity, trip: Trip) {
        let trips = if breaker.enforces {
            &mut self.trips
        } else {
            &mut self.observed
        };
        trips.insert(breaker.id.clone(), trip);
        self.url_hashes.insert(breaker.id, breaker.url_hash);
    }

    /// The id of each breaker that has a trip.
    pub(super) fn tripped_ids(&self) -> impl Iterator<Item = &str> {
        self.trips
            .keys()
            .chain(self.observed.keys())
            .map(String::as_str)
    }

    /// The trip that is evidence for another replica's breaker. Only an observer heeds an observer, so that a
    /// trial of stricter rules stops no traffic.
    pub(super) fn trip_for(&self, breaker: &Identity) -> Option<Trip> {
        let observed = self.observed.get(&breaker.id).filter(|_| !breaker.enforces);
        let is_same_url = self
            .url_hashes
            .get(&breaker.id)
            .is_none_or(|hash| *hash == breaker.url_hash);
        self.trips
            .get(&breaker.id)
            .or(observed)
            .copied()
            .filter(|_| is_same_url)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Trip {
    pub(super) at: Millis,
    /// The end of the open time; `None` when `lock_after_trips` locked the breaker.
    pub(super) until: Option<Millis>,
}

/// All that Redis holds for a fleet.
#[derive(Clone, Debug, Default)]
pub(super) struct FleetState {
    /// By breaker id.
    pub(super) commands: BTreeMap<String, Commands>,
    /// By replica id, the live ones only.
    pub(super) reports: BTreeMap<String, Report>,
}

/// Converts this machine's time to Redis's.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Clock {
    offset: Millis,
}

impl Clock {
    pub(super) fn showing(now: Millis) -> Self {
        Self {
            offset: now.saturating_sub(Self::default().now()),
        }
    }

    pub(super) fn now(self) -> Millis {
        self.at(SystemTime::now())
    }

    pub(super) fn at(self, time: SystemTime) -> Millis {
        millis(
            time.duration_since(SystemTime::UNIX_EPOCH)
                .unwrap_or_default(),
        )
        .saturating_add(self.offset)
    }
}

pub(super) fn millis(time: Duration) -> Millis {
    time.as_millis().try_into().unwrap_or(Millis::MAX)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    const TRIP: Trip = Trip {
        at: 900,
        until: Some(30_900),
    };

    fn breaker(id: &str, url_hash: &str, enforces: bool) -> Identity {
        Identity {
            id: id.into(),
            url_hash: url_hash.into(),
            enforces,
        }
    }

    #[test]
    fn a_report_with_only_the_first_fields_of_v1_counts_at_any_url() {
        let text = r#"{"at":1000,"trips":{"accounts":{"at":900,"until":30900},"reviews@1":{"at":5,"until":null}}}"#;
        let report: Report = serde_json::from_str(text).unwrap();
        assert_eq!(
            report.trip_for(&breaker("accounts", "aa", true)),
            Some(TRIP)
        );
        assert_eq!(
            report.trip_for(&breaker("reviews@1", "bb", true)),
            Some(Trip { at: 5, until: None })
        );
    }

    #[test]
    fn a_report_keeps_the_first_fields_of_v1_with_only_enforced_trips_in_them() {
        let mut report = Report::new(1000);
        assert_eq!(json!(report), json!({"at": 1000, "trips": {}}));
        report.add(breaker("accounts", "aa", true), TRIP);
        report.add(breaker("reviews", "bb", false), TRIP);
        let trip = json!({"at": 900, "until": 30_900});
        let expected = json!({
            "at": 1000,
            "trips": {"accounts": trip},
            "observed": {"reviews": trip},
            "url_hashes": {"accounts": "aa", "reviews": "bb"},
        });
        assert_eq!(json!(report), expected);
    }

    #[test]
    fn an_automatic_lock_holds_at_its_url_and_an_operators_at_all() {
        let locked = |locks: &[(&str, Millis)]| {
            let all = locks
                .iter()
                .map(|&(name, locked_at)| {
                    (
                        name.into(),
                        Commands {
                            locked_at,
                            reset_at: 1,
                        },
                    )
                })
                .collect();
            ["aa", "bb"].map(|url_hash| {
                commands_for(&all, &breaker("accounts", url_hash, true)).is_locked()
            })
        };
        assert_eq!(locked(&[("accounts", 5)]), [true, true]);
        assert_eq!(
            locked(&[("accounts", 5), ("accounts#aa", 5)]),
            [true, false]
        );
        assert_eq!(locked(&[("accounts", 6), ("accounts#aa", 5)]), [true, true]);
        assert_eq!(
            locked(&[("accounts", 6), ("accounts#aa", 5), ("accounts#cc", 6)]),
            [true, false]
        );
        assert_eq!(
            locked(&[("accounts", 5), ("accounts:writes#aa", 5)]),
            [true, true]
        );
    }
}
