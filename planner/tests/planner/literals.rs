//! Templates: operations with their literals taken out.

use fusegate_planner::{Limits, Operation, Options, Supergraph, Template};

use super::RAILWAY;

const FIND: &str = "
    scalar Json
    input Filter { text: String count: Int inner: Filter }
    extend type Query {
      find(id: ID, text: String, count: Int, ratio: Float, by: Filter, all: [Json]): Int @join__field(graph: TIMETABLE)
    }";

fn supergraph() -> Supergraph {
    Supergraph::parse(&format!("{RAILWAY}{FIND}")).unwrap()
}

/// The requests of an operation's plan, or `None` if it is not valid.
fn requests(supergraph: &Supergraph, text: &str) -> Option<Vec<String>> {
    let operation = Operation::parse(supergraph, text, None, &Limits::default()).ok()?;
    let plan = fusegate_planner::plan(supergraph, &operation, Options::default()).unwrap();
    Some(Vec::from_iter(
        plan.fetches.into_iter().map(|fetch| fetch.request.text),
    ))
}

#[test]
fn each_distinct_literal_of_a_field_gets_a_placeholder_of_its_kind() {
    let supergraph = supergraph();
    for (text, expected) in [
        (
            r#"{ a1: find(id: "7", count: -7, ratio: 7e1, all: [3000000000, "\u0037", -7]) }"#,
            Some(r#"{ a1: find(id: "0", count: 1, ratio: 2.0, all: [10000000003, "0", 1]) }"#),
        ),
        (
            "query (\"\"\"a \\\"\"\" (\"\"\" $v: Int = 5) { # f(a: 6)\n f(a: {b: 7}) @d(a: 8) }",
            Some(
                "query (\"\"\"a \\\"\"\" (\"\"\" $v: Int = 5) { # f(a: 6)\n f(a: {b: 0}) @d(a: 8) }",
            ),
        ),
        // The router answers the first itself, and a `@requires` calls the second.
        (r#"{ __type(name: "Train") { name } }"#, None),
        ("{ trains { distance(unit: 1) } }", None),
        (r#"{ find(text: """a""") }"#, None),
        ("{ find(all: [A-1]) }", None),
        (r#"{ find(text: "a"#, None),
    ] {
        let template = Template::of(text, supergraph.pinned_arguments());
        assert_eq!(template.as_ref().map(|it| &*it.text), expected, "{text}");
    }
}

#[test]
fn a_template_is_valid_if_its_operation_is_and_gives_the_same_requests() {
    let literals = [
        "0",
        "1",
        "-0",
        "-1",
        "01",
        "1.",
        "1.0",
        "1.00",
        "-1E+3",
        "1e999",
        "1x",
        "1-2",
        "-",
        "2147483647",
        "2147483648",
        "-2147483648",
        "-2147483649",
        "10000000000",
        "null",
        "KM",
        r#""""#,
        r#""0""#,
        r#""1""#,
        r#""a""#,
        r#""\u0061""#,
        r#""\u{61}""#,
        r#""""a""""#,
        r#""\"\\""#,
        r#""\/""#,
        r#""/""#,
        r#""\t""#,
        "\"\t\"",
        r#""\x""#,
        r#""\uD83D\uDE00""#,
        "\"\u{1F600}\"",
        r#""\uD83D""#,
        r#""\u0000\n""#,
        "\"\n\"",
        "\"\u{7f}\u{feff}\"",
        r##""#) 5 (""##,
        r#""é"#,
    ];
    let shapes = [
        "{ find(id: @1, count: @2) }",
        "{ find(ratio: @1, by: {inner: {text: @2}}) }",
        "{ find(all: [@1]) find(all: [@2]) }",
        "{ find(all: [@1@2]) }",
        "query ($v: Json = @1) { find(all: [$v, {key: @2}]) }",
    ];
    let (supergraph, mut valid, mut invalid) = (supergraph(), 0, 0);
    for shape in shapes {
        for (first, second) in literals
            .iter()
            .flat_map(|it| literals.map(|other| (it, other)))
        {
            let text = shape.replace("@1", first).replace("@2", second);
            let Some(template) = Template::of(&text, supergraph.pinned_arguments()) else {
                continue;
            };
            let fill = |request: &String| template.literals.fill(request, usize::MAX).unwrap();
            let shared = requests(&supergraph, &template.text);
            let shared = shared.map(|requests| Vec::from_iter(requests.iter().map(fill)));
            assert_eq!(shared, requests(&supergraph, &text), "{text}");
            *if shared.is_some() {
                &mut valid
            } else {
                &mut invalid
            } += 1;
        }
    }
    assert!(valid > 1000 && invalid > 1000, "{valid} and {invalid}");
}

#[test]
fn filling_stops_at_a_length() {
    let text = format!(r#"{{ find(text: "{}") }}"#, "x".repeat(100));
    let template = Template::of(&text, supergraph().pinned_arguments()).unwrap();
    assert_eq!(template.literals.fill(&template.text, 200), Some(text));
    assert_eq!(template.literals.fill(&template.text, 100), None);
}
