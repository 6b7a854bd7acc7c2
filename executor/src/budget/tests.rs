use futures_util::FutureExt;
use tokio::time::Instant;

use super::*;
use crate::telemetry::Span;

fn client(shared: SharedBudget) -> Client {
    let mut client = Client::new(Default::default(), Span::none(), Instant::now());
    client.extensions.insert(shared);
    client
}

#[test]
fn a_run_that_found_no_shared_memory_stays_failed_after_another_has_freed_it() {
    let client = client(SharedBudget::for_batch(100));
    let [first, second, third] = [(); 3].map(|()| Budget::for_memory(100, &client));
    assert_eq!(first.charge(60), Ok(()));
    assert_eq!(second.charge(60), Err(TooLarge));
    assert_eq!(first.check(), Ok(()));
    drop(first);
    assert_eq!(second.check(), Err(TooLarge));
    assert_eq!(third.charge(100), Ok(()));
}

#[test]
fn what_a_batch_has_written_is_not_given_back() {
    let client = client(SharedBudget::for_batch(100));
    assert_eq!(Budget::for_output(100, &client).charge(60), Ok(()));
    let second = Budget::for_output(100, &client);
    assert_eq!(second.room().check(40), Ok(()));
    assert_eq!(second.room().check(41), Err(TooLarge));
    second.exhaust();
    assert_eq!(second.check(), Err(TooLarge));
    assert_eq!(Budget::for_output(100, &client).charge(1), Err(TooLarge));
}

#[test]
fn only_a_large_result_keeps_a_sockets_turn() {
    let client = client(SharedBudget::for_socket(1 << 20));
    let write = |size| {
        let turn = Turn::wait(&client).now_or_never()?;
        let output = Budget::for_output(1 << 20, &client);
        output.charge(size).unwrap();
        Some(turn.keep_with(vec![b' '; size], &output))
    };
    let _small = write(MAX_SMALL_RESPONSE).unwrap();
    let large = write(1 << 20).unwrap();
    assert!(write(1).is_none());
    drop(large);
    assert!(write(1 << 20).is_some());
}
