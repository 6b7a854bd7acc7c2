//! The router against one server that holds the whole graph, on random operations.

use std::sync::Arc;

use fastrand::Rng;

use super::generate;
use super::world::World;
use crate::support::{
    Admin, BREAKERS, DEFER_FORMATS, Fault, Parts, REJECTED, Stage, Subgraphs, Value, codes,
};

pub(super) const RAILWAY: (&str, &str) = (
    include_str!("../graphs/railway.graphql"),
    include_str!("../graphs/railway.subgraphs.graphql"),
);
pub(super) const MUSEUM: (&str, &str) = (
    include_str!("../graphs/museum.graphql"),
    include_str!("../graphs/museum.subgraphs.graphql"),
);
/// Has `@fromContext` arguments.
pub(super) const LETTINGS: (&str, &str) = (
    include_str!("../graphs/lettings.graphql"),
    include_str!("../graphs/lettings.subgraphs.graphql"),
);
/// Composed by Federation 1.
pub(super) const HARBOUR: (&str, &str) = (
    include_str!("../graphs/harbour.graphql"),
    include_str!("../graphs/harbour.subgraphs.graphql"),
);

/// With every breaker on.
pub(super) async fn serve(graph: (&str, &str), config: &str) -> (Arc<World>, Admin) {
    serve_with(graph, &format!("{BREAKERS}\n{config}")).await
}

pub(super) async fn serve_with(
    (supergraph, subgraphs): (&str, &str),
    config: &str,
) -> (Arc<World>, Admin) {
    let (world, endpoints) = (
        Arc::new(World::new(supergraph, subgraphs)),
        Subgraphs::of(supergraph).await,
    );
    for name in world.subgraphs.keys() {
        let (world, own_name) = (Arc::clone(&world), name.clone());
        endpoints.add(
            name,
            Fault::answer(move |call| world.answer(Some(&own_name), &call.json())),
        );
    }
    let config = format!("log: {{level: warn}}\nerror_masking: {{enabled: false}}\n{config}");
    (
        world,
        Admin::start(Stage::builder().subgraphs(&endpoints).config(&config)).await,
    )
}

/// The router's answer, the monolith's, and how many mutation fields ran and were asked for.
async fn compare(world: &World, router: &Stage, request: &Value) -> (Value, Value, (usize, usize)) {
    let (query, truth) = (
        request["query"].as_str().unwrap(),
        world.answer(None, request),
    );
    let answer = router.query_with(query, request["variables"].clone()).await;
    let fields = truth["data"]
        .as_object()
        .unwrap()
        .values()
        .filter(|value| query.starts_with("mutation") && *value != "Mutation");
    let mutations = (world.mutations.lock().drain(..).count(), fields.count());
    (answer, truth, mutations)
}

pub(crate) fn is_part_of(part: &Value, whole: &Value) -> bool {
    match (part, whole) {
        (Value::Null, _) => true,
        (Value::Array(part), Value::Array(whole)) => {
            part.len() == whole.len()
                && part
                    .iter()
                    .zip(whole)
                    .all(|(part, whole)| is_part_of(part, whole))
        }
        (Value::Object(part), Value::Object(whole)) => {
            part.keys().eq(whole.keys())
                && part.iter().all(|(key, part)| is_part_of(part, &whole[key]))
        }
        _ => part == whole,
    }
}

/// As [`is_part_of`], but a deferred fragment that fails leaves its fields out.
pub(crate) fn is_deferred_part_of(part: &Value, whole: &Value) -> bool {
    match part {
        Value::Array(items) => items
            .iter()
            .enumerate()
            .all(|(index, item)| is_deferred_part_of(item, &whole[index])),
        Value::Object(members) => members
            .iter()
            .all(|(key, member)| is_deferred_part_of(member, &whole[key])),
        _ => is_part_of(part, whole),
    }
}

#[tokio::test]
async fn every_answer_is_the_monoliths_to_the_byte() {
    // With `everything` in one subgraph only, the others' root fields below it need operations of their own.
    let reentrant = RAILWAY.0.replace(
        "everything: Query",
        "everything: Query @join__field(graph: TIMETABLE)",
    );
    for (seed, graph, config) in [
        (1, RAILWAY, ""),
        (
            2,
            (&*reentrant, RAILWAY.1),
            "override_labels: {repaint: true}",
        ),
        (3, MUSEUM, ""),
        (6, HARBOUR, ""),
        (8, LETTINGS, ""),
    ] {
        let ((world, router), mut rng) = (serve(graph, config).await, Rng::with_seed(seed));
        for _ in 0..200 {
            let request = generate::request(world.supergraph.api_schema(), &mut rng);
            let (answer, truth, (ran, asked)) = compare(&world, &router, &request).await;
            assert_eq!(
                (answer.to_string(), ran),
                (truth.to_string(), asked),
                "{request}"
            );
        }
    }
}

/// Writes other values of the same type in the places of the generator's literals, some of them equal and some invalid.
fn with_other_literals(query: &str, rng: &mut Rng) -> String {
    let integers = [": 3)", ": 3)", ": 3)", ": -41)", ": 0)", ": 2147483648)"];
    let ids = [
        r#": "y")"#,
        r#": "\u0079")"#,
        r#": "1")"#,
        r#": "a\nb")"#,
        ": 9007199254740993)",
    ];
    let mut query = query.to_owned();
    for (written, others) in [(": 7)", &integers[..]), (r#": "x")"#, &ids)] {
        while query.contains(written) {
            query = query.replacen(written, rng.choice(others).unwrap(), 1);
        }
    }
    query
}

#[tokio::test]
async fn an_operation_that_shares_a_plan_gets_what_it_would_with_one_of_its_own() {
    // A document as long as this is given no template.
    let padding = format!("\n#{}", "-".repeat(128 * 1024));
    let config = "query_planner: {allow_expose: true}";
    for (seed, graph) in [(30, RAILWAY), (31, MUSEUM), (32, LETTINGS)] {
        let ((world, router), mut rng) = (serve(graph, config).await, Rng::with_seed(seed));
        let requests =
            std::iter::repeat_with(|| generate::request(world.supergraph.api_schema(), &mut rng));
        let has_literal = |request: &Value| request["query"].as_str().unwrap().contains(": 7)");
        for mut request in Vec::from_iter(requests.filter(has_literal).take(12)) {
            let query = request["query"].as_str().unwrap().to_owned();
            for _ in 0..4 {
                let query = with_other_literals(&query, &mut rng);
                let mut answers = Vec::<Value>::new();
                for text in [query.clone() + &padding, query.clone()] {
                    request["query"] = text.into();
                    let post = router
                        .post(request.clone())
                        .header("hive-expose-query-plan", "true");
                    answers.push(post.send().await.unwrap().json().await.unwrap());
                }
                assert_eq!(answers[0], answers[1], "{request}");
                assert_eq!(
                    answers[1]["data"],
                    world.answer(None, &request)["data"],
                    "{request}"
                );
            }
        }
    }
}

#[tokio::test]
async fn with_any_subgraphs_open_each_value_is_right_and_each_missing_one_has_an_error() {
    for (seed, graph) in [(4, RAILWAY), (5, MUSEUM), (7, HARBOUR), (9, LETTINGS)] {
        let ((world, router), mut rng) = (serve(graph, "").await, Rng::with_seed(seed));
        let (mut whole, mut partial) = (0, 0);
        for set in 1..1u32 << world.subgraphs.len() {
            let open = Vec::from_iter(
                world
                    .subgraphs
                    .keys()
                    .enumerate()
                    .filter(|(bit, _)| set >> bit & 1 == 1)
                    .map(|(_, name)| name),
            );
            assert_eq!(router.command("/breakers/reset").await, 200);
            for name in &open {
                assert_eq!(router.command(&format!("/breakers/{name}/open")).await, 200);
            }
            let calls_to_open = || {
                open.iter()
                    .map(|name| router.subgraph(name).count())
                    .sum::<usize>()
            };
            let before = calls_to_open();
            for _ in 0..12 {
                let request = generate::request(world.supergraph.api_schema(), &mut rng);
                let (answer, truth, (ran, asked)) = compare(&world, &router, &request).await;
                let context = format!("without {open:?}: {request}\n{answer}\n{truth}");
                assert!(
                    is_part_of(&answer["data"], &truth["data"]) && ran <= asked,
                    "{context}"
                );
                assert!(
                    codes(&answer).iter().all(|code| *code == REJECTED),
                    "{context}"
                );
                assert!(
                    answer["data"] == truth["data"] || !codes(&answer).is_empty(),
                    "{context}"
                );
                *if answer == truth {
                    &mut whole
                } else {
                    &mut partial
                } += 1;
            }
            assert_eq!(calls_to_open(), before);
        }
        assert!(
            whole > 10 && partial > 10,
            "{whole} whole and {partial} partial answers"
        );
    }
}

#[tokio::test]
async fn the_parts_of_a_deferred_answer_add_up_to_the_monoliths() {
    for (seed, graph) in [(10, RAILWAY), (11, MUSEUM), (12, HARBOUR), (13, LETTINGS)] {
        let ((world, router), mut rng) = (serve(graph, "").await, Rng::with_seed(seed));
        let mut later_parts = 0;
        for _ in 0..60 {
            let request = generate::deferring_request(world.supergraph.api_schema(), &mut rng);
            let (answer, truth, (_, asked)) = compare(&world, &router, &request).await;
            assert_eq!(answer.to_string(), truth.to_string(), "{request}");
            for format in DEFER_FORMATS {
                let mut parts = Parts::of(router.post(request.clone()), format).await;
                later_parts += parts.rest().await.len() - 1;
                let ran = world.mutations.lock().drain(..).count();
                assert_eq!((&parts.merged, ran), (&truth, asked), "{format}: {request}");
            }
        }
        assert!(
            later_parts > 50,
            "only {later_parts} parts came after a first"
        );
    }
}

#[tokio::test]
async fn with_a_subgraph_open_each_deferred_value_is_right_and_each_missing_one_has_an_error() {
    for (seed, graph) in [(14, RAILWAY), (15, MUSEUM), (16, LETTINGS)] {
        let ((world, router), mut rng) = (serve(graph, "").await, Rng::with_seed(seed));
        for open in world.subgraphs.keys() {
            router.command("/breakers/reset").await;
            router.command(&format!("/breakers/{open}/open")).await;
            for format in DEFER_FORMATS.repeat(8) {
                let request = generate::deferring_request(world.supergraph.api_schema(), &mut rng);
                let mut parts = Parts::of(router.post(request.clone()), format).await;
                parts.rest().await;
                let (answer, truth) = (parts.merged, world.answer(None, &request));
                let context = format!("without {open}, {format}: {request}\n{answer}\n{truth}");
                assert!(
                    is_deferred_part_of(&answer["data"], &truth["data"]),
                    "{context}"
                );
                assert!(
                    codes(&answer).iter().all(|code| *code == REJECTED),
                    "{context}"
                );
                assert!(
                    answer["data"] == truth["data"] || !codes(&answer).is_empty(),
                    "{context}"
                );
            }
        }
    }
}

/// Whether a document selects a field of this name. A name before a colon is an alias or an argument.
fn selects(document: &str, field: &str) -> bool {
    let is_in_name = |letter: char| letter.is_ascii_alphanumeric() || "_$".contains(letter);
    document.match_indices(field).any(|(at, _)| {
        let (before, after) = (&document[..at], &document[at + field.len()..]);
        !before.ends_with(is_in_name) && !after.starts_with(is_in_name) && !after.starts_with(':')
    })
}

#[tokio::test]
async fn with_fields_locked_each_value_is_right_and_no_subgraph_is_asked_for_them() {
    for (seed, graph) in [(20, RAILWAY), (21, MUSEUM), (22, HARBOUR), (23, LETTINGS)] {
        let ((world, router), mut rng) = (serve(graph, "").await, Rng::with_seed(seed));
        let (supergraph, mut partial) = (&world.supergraph, 0);
        for _ in 0..25 {
            router.command("/breakers/reset").await;
            // Each subgraph has one name locked on all of its types, with its number of calls so far.
            let mut locked = Vec::new();
            for (index, subgraph) in supergraph.subgraphs().iter().enumerate() {
                let coordinates = supergraph.coordinates(index);
                let name_in = |coordinate: &str| coordinate.split_once('.').unwrap().1.to_owned();
                let name = name_in(rng.choice(&coordinates).unwrap());
                for coordinate in coordinates.iter().filter(|it| name_in(it) == name) {
                    let path = format!("/breakers/{}:{coordinate}/open", subgraph.name);
                    assert_eq!(router.command(&path).await, 200);
                }
                locked.push((
                    &subgraph.name,
                    name,
                    router.subgraph(&subgraph.name).count(),
                ));
            }
            for _ in 0..8 {
                let request = generate::request(supergraph.api_schema(), &mut rng);
                let (answer, truth, (ran, asked)) = compare(&world, &router, &request).await;
                let context = format!("without {locked:?}: {request}\n{answer}\n{truth}");
                assert!(
                    is_part_of(&answer["data"], &truth["data"]) && ran <= asked,
                    "{context}"
                );
                assert!(
                    codes(&answer).iter().all(|code| *code == REJECTED),
                    "{context}"
                );
                assert!(
                    answer["data"] == truth["data"] || !codes(&answer).is_empty(),
                    "{context}"
                );
                partial += usize::from(answer != truth);
            }
            for (subgraph, name, earlier_calls) in locked {
                for call in &router.subgraph(subgraph).calls()[earlier_calls..] {
                    let body = call.json();
                    assert!(
                        !selects(body["query"].as_str().unwrap(), &name),
                        "{subgraph}, {name}: {body}"
                    );
                }
            }
        }
        assert!(
            (20..190).contains(&partial),
            "{partial} of 200 answers are partial"
        );
    }
}
