//! The demo's subgraphs over made-up data of any size. Each distinct request is worked out once and then answered
//! from memory, so that they keep up with any router, whatever fetches it plans.

use std::collections::HashMap;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use apollo_compiler::ast::{Definition, Document, Selection};
use axum::response::IntoResponse;
use axum::routing::post;
use axum::serve::ListenerExt;
use bytes::Bytes;
use http::StatusCode;
use http::header::CONTENT_TYPE;
use parking_lot::RwLock;
use serde_json::{Map, Value, json};
use tokio::net::TcpListener;
use tokio::task::JoinSet;

use crate::Result;

const REVIEWS_EACH: u64 = 4;
/// The ports that the demo's supergraph names.
const COMPOSED_PORTS: std::ops::RangeInclusive<u16> = 4001..=4005;

/// Serves until it is dropped.
pub(crate) struct Subgraphs {
    addresses: Vec<SocketAddr>,
    shop: Shop,
    _servers: JoinSet<std::io::Result<()>>,
}

impl Subgraphs {
    pub(crate) async fn start(users: u64, is_down: bool) -> Result<Self> {
        let (shop, mut addresses, mut servers) = (Shop { users }, Vec::new(), JoinSet::new());
        for _ in COMPOSED_PORTS {
            let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?;
            addresses.push(listener.local_addr()?);
            let answers = Arc::<RwLock<HashMap<Bytes, Bytes>>>::default();
            let graphql = async move |request: Bytes| {
                if is_down {
                    return StatusCode::SERVICE_UNAVAILABLE.into_response();
                }
                let known = answers.read().get(&request).cloned();
                let answer = known.unwrap_or_else(|| {
                    let answer = shop
                        .answer(&request)
                        .unwrap_or_else(|error| json!({"errors": [{"message": error.to_string()}]}));
                    answers.write().entry(request).or_insert(answer.to_string().into()).clone()
                });
                ([(CONTENT_TYPE, "application/json")], answer).into_response()
            };
            let routes =
                axum::Router::new().route("/graphql", post(graphql)).route("/v1/traces", post(async |_: Bytes| ()));
            servers.spawn(axum::serve(listener.tap_io(|socket| drop(socket.set_nodelay(true))), routes).into_future());
        }
        Ok(Self { addresses, shop, _servers: servers })
    }

    pub(crate) fn supergraph(&self) -> String {
        COMPOSED_PORTS.zip(&self.addresses).fold(fusegate_demo::SUPERGRAPH.into(), |sdl, (port, address)| {
            sdl.replace(&format!("127.0.0.1:{port}/"), &format!("{address}/"))
        })
    }

    /// Takes traces and drops them.
    pub(crate) fn collector_url(&self) -> String {
        format!("http://{}/v1/traces", self.addresses[0])
    }

    /// What a router must answer: the same operation run on the same data, with no federation.
    pub(crate) fn true_answer(&self, query: &str) -> Result<Value> {
        self.shop.answer(json!({"query": query}).to_string().as_bytes())
    }
}

/// An object is a type and a number, from which all of its fields follow. There are twice as many products as users.
#[derive(Clone, Copy)]
struct Shop {
    users: u64,
}

impl Shop {
    fn answer(self, request: &[u8]) -> Result<Value> {
        let request: Value = serde_json::from_slice(request)?;
        let query = request["query"].as_str().ok_or("no query")?;
        let document = Document::parse(query, "query").map_err(|invalid| invalid.errors.to_string())?;
        let operation =
            document.definitions.iter().find_map(Definition::as_operation_definition).ok_or("no operation")?;
        let run = Run { shop: self, document: &document, variables: &request["variables"] };
        Ok(json!({"data": run.object("Query", 0, &operation.selection_set)?}))
    }
}

struct Run<'a> {
    shop: Shop,
    document: &'a Document,
    variables: &'a Value,
}

impl Run<'_> {
    fn object(&self, kind: &str, n: u64, selections: &[Selection]) -> Result<Value> {
        let mut fields = Map::new();
        self.collect(kind, n, selections, &mut fields)?;
        Ok(fields.into())
    }

    fn collect(&self, kind: &str, n: u64, selections: &[Selection], fields: &mut Map<String, Value>) -> Result<()> {
        for selection in selections {
            let (condition, inner) = match selection {
                Selection::Field(field) => {
                    fields.insert(field.response_name().to_string(), self.field(kind, n, field)?);
                    continue;
                }
                Selection::InlineFragment(fragment) => (fragment.type_condition.as_ref(), &fragment.selection_set),
                Selection::FragmentSpread(spread) => {
                    let mut fragments = self.document.definitions.iter().filter_map(Definition::as_fragment_definition);
                    let fragment =
                        fragments.find(|fragment| fragment.name == spread.fragment_name).ok_or("no such fragment")?;
                    (Some(&fragment.type_condition), &fragment.selection_set)
                }
            };
            if condition.is_none_or(|condition| condition == kind) {
                self.collect(kind, n, inner, fields)?;
            }
        }
        Ok(())
    }

    fn field(&self, kind: &str, n: u64, field: &apollo_compiler::ast::Field) -> Result<Value> {
        let object = |kind: &str, n| self.object(kind, n, &field.selection_set);
        Ok(match (kind, field.name.as_str()) {
            (_, "__typename") => kind.into(),
            ("Query", "me") => object("User", 1)?,
            ("Query", "users") => (0..self.shop.users).map(|n| object("User", n)).collect::<Result<_>>()?,
            ("Query", "_entities") => {
                let variable = field.arguments.first().and_then(|argument| argument.value.as_variable());
                let representations = variable.and_then(|name| self.variables[name.as_str()].as_array());
                let entity = |representation: &Value| {
                    let key = representation["id"].as_str().or(representation["upc"].as_str()).ok_or("no key")?;
                    object(representation["__typename"].as_str().ok_or("no __typename")?, key.parse()?)
                };
                representations.ok_or("no representations")?.iter().map(entity).collect::<Result<_>>()?
            }
            (_, "reviews") => {
                (0..REVIEWS_EACH).map(|i| object("Review", n * REVIEWS_EACH + i)).collect::<Result<_>>()?
            }
            (_, "author") => object("User", n % self.shop.users)?,
            (_, "product") => object("Product", n % (2 * self.shop.users))?,
            (_, "id" | "upc") => n.to_string().into(),
            (_, "name" | "username" | "sku") => format!("{kind} {} {n}", field.name).into(),
            (_, "body") => format!("Review {n}: \"sturdy\", and it came on time.").into(),
            (_, "inStock") => n.is_multiple_of(2).into(),
            (_, "price" | "weight" | "stars" | "shippingEstimate") => (n % 90 + 10).into(),
            (_, name) => return Err(format!("no field {kind}.{name}").into()),
        })
    }
}
