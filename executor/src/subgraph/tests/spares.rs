//! The spare connections of a busy endpoint. Slots held by the test stand for other calls in flight.

use tokio::net::{TcpListener, TcpStream};
use tokio::task::yield_now;

use super::connections::{answer, listen, read_request, send, used_connection};
use super::*;
use crate::subgraph::slots::Slot;

fn other_calls(rig: &Rig, count: usize) -> Vec<Slot<'_>> {
    (0..count).map(|_| rig.accounts().endpoints[0].slots.free().unwrap()).collect()
}

/// Makes a call that must arrive on this connection.
async fn call_on(rig: &Rig, kind: OperationType, connection: &mut TcpStream, body: &str) {
    let (result, ()) = tokio::join!(send(rig, kind), async {
        read_request(connection).await;
        answer(connection, body).await;
    });
    assert_eq!(result, Ok(200));
    yield_now().await;
}

/// The connection that the router has opened unasked. One of the test's own marks the end of the backlog.
async fn spare(rig: &Rig, listener: &TcpListener) -> Option<TcpStream> {
    let marker = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
    let (connection, from) = listener.accept().await.unwrap();
    if from == marker.local_addr().unwrap() {
        return None;
    }
    while rig.accounts().endpoints[0].pool.as_ref().unwrap().len() < 2 {
        yield_now().await;
    }
    Some(connection)
}

/// A connection that has been reused, and the spare that this led to.
async fn busy_pair(rig: &Rig, listener: &TcpListener, body: &str) -> (TcpStream, Option<TcpStream>) {
    let mut used = used_connection(rig, listener).await;
    call_on(rig, OperationType::Query, &mut used, body).await;
    (used, spare(rig, listener).await)
}

#[tokio::test]
async fn a_spare_needs_a_busy_endpoint_room_under_the_cap_and_small_responses() {
    for (others, size, expected) in
        [(6, 100, false), (7, 100, true), (97, 100, true), (98, 100, false), (7, 8192, true), (7, 8193, false)]
    {
        let (rig, listener) = listen("http").await;
        let _calls = other_calls(&rig, others);
        let (_, spare) = busy_pair(&rig, &listener, &format!("{DATA:size$}")).await;
        assert_eq!(spare.is_some(), expected, "{others} other calls and {size} bytes");
    }
}

#[tokio::test]
async fn no_spare_is_opened_until_the_subgraph_has_kept_a_connection_alive() {
    let (rig, listener) = listen("http").await;
    let _calls = other_calls(&rig, 20);
    let _used = used_connection(&rig, &listener).await;
    assert!(spare(&rig, &listener).await.is_none());
}

#[tokio::test]
async fn queries_go_round_the_connections_and_a_mutation_takes_the_newest() {
    let (rig, listener) = listen("http").await;
    let _calls = other_calls(&rig, 97);
    let (used, spare) = busy_pair(&rig, &listener, DATA).await;
    let mut connections = [used, spare.unwrap()];
    let (query, mutation) = (OperationType::Query, OperationType::Mutation);
    for (kind, expected) in [(query, 0), (query, 1), (mutation, 1), (query, 0), (mutation, 0)] {
        call_on(&rig, kind, &mut connections[expected], DATA).await;
    }
}

#[tokio::test]
async fn a_spare_that_closes_as_its_first_request_leaves_is_no_failure() {
    let (rig, listener) = listen("http").await;
    let _calls = other_calls(&rig, 7);
    let (_used, spare) = busy_pair(&rig, &listener, DATA).await;
    let (result, ()) =
        tokio::join!(send(&rig, OperationType::Mutation), async move { read_request(&mut spare.unwrap()).await });
    assert_eq!((result, rig.outcomes()), (Err(CallError::ClosedWhileIdle), [2, 0, 1]));
}
