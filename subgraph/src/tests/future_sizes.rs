//! Every call allocates these futures, so their sizes cost memory and cache misses.
//!
//! If one outgrows its bound, box the branch that made it grow, unless a healthy call takes that branch.

use crate::layers::{Admission, LiveDrills};
use crate::transport::HttpTransport;
use crate::{Reply, Subgraph};

fn size_of_future<A, B, C, F: Future>(_: impl Fn(A, B, C) -> F) -> usize {
    size_of::<F>()
}

#[test]
fn the_future_of_a_call_stays_small() {
    let size = size_of_future(Subgraph::call);
    assert!(size <= 896, "{size} bytes");
}

#[test]
fn the_future_of_an_attempt_stays_small() {
    let size = size_of_future(Admission::<LiveDrills<HttpTransport>>::attempt::<Reply>);
    assert!(size <= 2304, "{size} bytes");
}
