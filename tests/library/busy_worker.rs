//! Requests on a worker that runs them as a cohort. Only a router in the test's own thread can be made to.

use fusegate_executor::cohort;

use super::*;
use crate::support::{Fault, codes};

struct NoHooks;

impl Hooks for NoHooks {}

#[tokio::test]
async fn a_batch_needs_no_more_memory_than_on_an_idle_worker() {
    let config = "batching: {enabled: true}\nlimits: {max_response_size: 10kB}";
    let app = Mounted::start(config, NoHooks).await;
    // Two of these fill the limit on memory, and little of them is sent on.
    let padded = json!({"data": {"me": {"name": "A"}}, "extensions": {"trace": "x".repeat(4000)}});
    app.subgraphs.get("accounts").set(Fault::json(200, padded));
    for is_busy in [false, true] {
        cohort::set_busy(is_busy);
        let (_, results) = answer(app.post(vec![json!({"query": ME}); 3].into())).await;
        let errors = results.as_array().unwrap().iter().map(codes);
        assert_eq!(Vec::from_iter(errors), [[""; 0]; 3], "busy: {is_busy}");
    }
}
