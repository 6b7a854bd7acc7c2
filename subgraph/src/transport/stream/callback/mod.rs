//! A subscription by Apollo's HTTP callback protocol.
//!
//! The handshake is one POST that tells the subgraph a URL. The subgraph then posts each event there, and the router's
//! listener hands it to the subscription's `inbox`. No connection stays open, so only heartbeats show that it is alive.

mod inbox;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use bytes::Bytes;
use fusegate_config::Callbacks;
use futures_util::StreamExt;
use http::HeaderValue;
use serde::Serialize;
use serde_json::value::{RawValue, to_raw_value};

use self::inbox::Subscription;
pub use self::inbox::{Callback, CallbackError};
use super::Handshake;
use super::response::{as_no_stream, ask_for_stream};
use super::upstream::{EventLimits, Source};
use crate::code::Code;
use crate::transport::Exchange;
use crate::transport::client::HttpClient;
use crate::{BodyProblem, CallError, Reply, SubgraphRequest};

static ACCEPT_CALLBACKS: HeaderValue =
    HeaderValue::from_static("application/json;callbackSpec=1.0");

/// The request's `extensions.subscription`.
#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct Extension<'a> {
    callback_url: &'a str,
    subscription_id: &'a str,
    verifier: &'a str,
    heartbeat_interval_ms: u128,
}

/// Each attempt has an id of its own, which ends with it. So a handshake that was given up can deliver nothing.
pub(super) async fn open(
    exchange: Exchange<'_>,
    client: &mut HttpClient<'_>,
    settings: &Callbacks,
    limits: EventLimits,
) -> Result<Handshake, CallError> {
    let Exchange {
        call,
        endpoint,
        reader,
        ..
    } = exchange;
    call.span.set("subscription.transport", "http_callback");
    // First, because the subgraph checks the id before it answers.
    let subscription = Subscription::register(limits.max_size);
    let request = SubgraphRequest {
        body: with_extension(&call.request.body, &subscription, settings),
        ..SubgraphRequest::clone(&call.request)
    };
    let post = || {
        let mut post = endpoint.post(&request, &call.span);
        ask_for_stream(post.headers_mut(), &ACCEPT_CALLBACKS);
        post
    };
    let response = client.send(post).await?;
    let refused = Code::CallbackStatusNotOk;
    match reader.read(response, client.deadline()).await {
        Ok(reply) if !accepts(&reply, &subscription) => {
            return Ok(Handshake::Answered(reply, *reader, refused));
        }
        Ok(_) => {}
        // The protocol's answer is `{"data": null}`, which would be no response to any other request.
        Err(CallError::Response {
            status, problem, ..
        }) if status.is_success()
            && (problem == BodyProblem::NotGraphQL
                || problem == BodyProblem::Empty && subscription.has_heard()) => {}
        Err(error) => return Err(as_no_stream(error, refused)),
    }
    let heartbeat = Some(settings.heartbeat_interval).filter(|interval| *interval > Duration::ZERO);
    Ok(Handshake::Established(Source {
        frames: subscription.into_frames(heartbeat).boxed(),
        fault_code: Code::SubgraphGone,
        limits,
    }))
}

/// A server that does not know the protocol runs the operation once and answers with its result.
fn accepts(reply: &Reply, subscription: &Subscription) -> bool {
    reply.status.is_success() && reply.errors().next().is_none() && subscription.has_heard()
}

fn with_extension(body: &Bytes, subscription: &Subscription, settings: &Callbacks) -> Bytes {
    let mut url = settings.public_url.expose().clone();
    url.set_path(&format!(
        "{}/{}",
        url.path().trim_end_matches('/'),
        subscription.id()
    ));
    let extension = Extension {
        callback_url: url.as_str(),
        subscription_id: subscription.id(),
        verifier: subscription.verifier(),
        heartbeat_interval_ms: settings.heartbeat_interval.as_millis(),
    };
    // Only a hook can have made the body something else than an object, and the subgraph will say so.
    add_extension(body, &extension).map_or_else(|_| body.clone(), Bytes::from)
}

/// Leaves the other members as they are, so that variables keep their digits and forwarded claims stay.
fn add_extension(body: &[u8], extension: &Extension<'_>) -> serde_json::Result<Vec<u8>> {
    type Members = BTreeMap<String, Box<RawValue>>;
    let mut request: Members = serde_json::from_slice(body)?;
    let mut extensions = match request.get("extensions") {
        Some(given) => serde_json::from_str::<Option<Members>>(given.get())?.unwrap_or_default(),
        None => Members::new(),
    };
    extensions.insert("subscription".into(), to_raw_value(extension)?);
    request.insert("extensions".into(), to_raw_value(&extensions)?);
    serde_json::to_vec(&request)
}
