//! The notices that wait for one receiver.
//!
//! Each breaker may send a few at once. After those it must wait longer and longer between two, and only its
//! latest is kept meanwhile. So flapping is quiet, memory is bounded by the number of breakers, and the last
//! thing that a receiver hears is always the true state.

use std::collections::{HashMap, VecDeque};
use std::time::Duration;

use tokio::time::Instant;

use super::Notice;

/// Enough for a trip, a lock, a reset and one more.
const BURST: u32 = 4;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(120);
/// A breaker that has had nothing to say for this long gets its burst back.
const CALM: Duration = Duration::from_secs(300);

#[derive(Default)]
pub(super) struct Outbox {
    lanes: HashMap<Option<String>, Lane>,
    serial: u64,
}

struct Lane {
    waiting: VecDeque<Waiting>,
    /// The notices queued since the breaker was last calm, and when the last of them was due.
    queued: u32,
    last_due: Instant,
}

struct Waiting {
    due: Instant,
    serial: u64,
    notice: Notice,
    replaced: u32,
}

impl Outbox {
    pub(super) fn push(&mut self, notice: Notice, now: Instant) {
        self.lanes.retain(|_, lane| !lane.waiting.is_empty() || now < lane.last_due + CALM);
        let lane = self.lanes.entry(notice.breaker.clone());
        let lane = lane.or_insert_with(|| Lane { waiting: VecDeque::new(), queued: 0, last_due: now });
        if let Some(latest) = lane.waiting.back_mut().filter(|_| lane.queued > BURST) {
            latest.notice = notice;
            latest.replaced = latest.replaced.saturating_add(1);
            return;
        }
        let pause = lane.queued.checked_sub(BURST).map_or(Duration::ZERO, |beyond| {
            FIRST_PAUSE.saturating_mul(2u32.saturating_pow(beyond)).min(LONGEST_PAUSE)
        });
        lane.queued = lane.queued.saturating_add(1);
        lane.last_due = now.max(lane.last_due + pause);
        self.serial += 1;
        lane.waiting.push_back(Waiting { due: lane.last_due, serial: self.serial, notice, replaced: 0 });
    }

    /// The notice that has been due longest, or else when the next will be.
    pub(super) fn pop(&mut self, now: Instant) -> Result<Notice, Option<Instant>> {
        let heads = self.lanes.values_mut().filter_map(|lane| {
            let &Waiting { due, serial, .. } = lane.waiting.front()?;
            Some((due, serial, lane))
        });
        let (due, _, lane) = heads.min_by_key(|&(due, serial, _)| (due, serial)).ok_or(None)?;
        let Waiting { mut notice, replaced, .. } = lane.waiting.pop_front_if(|_| due <= now).ok_or(Some(due))?;
        if replaced > 0 {
            notice.reason = format!("{} (flapping; earlier changes left out: {replaced})", notice.reason);
        }
        Ok(notice)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn flap(outbox: &mut Outbox, times: usize, now: Instant) {
        for _ in 0..times {
            outbox.push(Notice::example("accounts", "closed", "open"), now);
            outbox.push(Notice::example("accounts", "half_open", "closed"), now);
        }
    }

    fn drain(outbox: &mut Outbox, now: Instant) -> Vec<&'static str> {
        std::iter::from_fn(|| outbox.pop(now).ok()).map(|notice| notice.to).collect()
    }

    #[test]
    fn flapping_is_cut_to_a_burst_and_the_latest_state() {
        let (mut outbox, start) = (Outbox::default(), Instant::now());
        flap(&mut outbox, 500, start);
        assert_eq!(drain(&mut outbox, start), ["open", "closed", "open", "closed"]);
        assert_eq!(outbox.pop(start), Err(Some(start + FIRST_PAUSE)));

        let latest = outbox.pop(start + FIRST_PAUSE).unwrap();
        assert_eq!((latest.to, latest.reason.as_str()), ("closed", "why (flapping; earlier changes left out: 995)"));
        assert_eq!(outbox.pop(start + FIRST_PAUSE), Err(None));
    }

    #[test]
    fn the_pause_doubles_until_the_breaker_has_been_calm() {
        let (mut outbox, start) = (Outbox::default(), Instant::now());
        let mut sent_at = Vec::new();
        for second in 0..=400 {
            let now = start + Duration::from_secs(second);
            flap(&mut outbox, 3, now);
            sent_at.extend(drain(&mut outbox, now).iter().map(|_| second));
        }
        assert_eq!(sent_at, [0, 0, 0, 0, 1, 3, 7, 15, 31, 63, 127, 247, 367]);

        let later = start + Duration::from_secs(487) + CALM;
        assert_eq!(drain(&mut outbox, later), ["closed"]);
        flap(&mut outbox, 2, later);
        assert_eq!(drain(&mut outbox, later).len(), 4);
    }

    #[test]
    fn one_flapping_breaker_does_not_hold_up_another() {
        let (mut outbox, now) = (Outbox::default(), Instant::now());
        flap(&mut outbox, 10, now);
        outbox.push(Notice::example("reviews", "closed", "locked_open"), now);
        assert_eq!(drain(&mut outbox, now), ["open", "closed", "open", "closed", "locked_open"]);
    }
}
