//! Writes the tree of keys as Markdown.

use super::keys::Key;

pub(super) const COMMAND: &str = "UPDATE_DOCS=1 cargo test --workspace --lib config_reference";

const INTRODUCTION: &str = "\
This page lists every key of the config file. [Configuration](configuration.md) explains where the file
is found, how durations and sizes are written, and how a subgraph inherits from `all`.

In a path, `NAME` is a name of your choice, such as a subgraph's, and `[]` is an item of a list. A key
that names no default is unset or empty. A key that is *required* must be given whenever its section is.";

/// A block with at least this many keys below it gets a heading.
const FEWEST_KEYS_FOR_A_HEADING: usize = 12;

/// The pages that explain each section.
const GUIDES: &[(&str, &[&str])] = &[
    ("access.md", &["jwt", "authorization"]),
    ("breakers.md", &["traffic_shaping"]),
    ("coprocessor.md", &["coprocessor"]),
    ("demand-control.md", &["demand_control"]),
    ("failover.md", &["traffic_shaping"]),
    ("fleet.md", &["fleet"]),
    ("http.md", &["http", "log", "cors", "csrf", "batching"]),
    ("limits.md", &["limits"]),
    ("operating.md", &["admin", "notifications"]),
    ("persisted-documents.md", &["persisted_documents", "apq"]),
    ("rate-limits.md", &["rate_limits"]),
    ("reload.md", &["supergraph"]),
    ("subgraphs.md", &["traffic_shaping", "headers"]),
    ("subscriptions.md", &["subscriptions", "websocket"]),
    ("telemetry.md", &["telemetry"]),
    ("uploads.md", &["uploads"]),
];

pub(super) fn render(sections: &[Key]) -> String {
    let link = |section: &Key| format!("[`{0}`](#{0})", section.path);
    let contents: Vec<_> = sections.iter().map(link).collect();
    let mut paragraphs = vec![
        format!("<!-- Generated from the doc comments in config/src/sections by: {COMMAND} -->"),
        "# Config reference".into(),
        INTRODUCTION.into(),
        contents.join(" ·\n"),
    ];
    for section in sections {
        add_section(&mut paragraphs, "##", section);
    }
    paragraphs.join("\n\n") + "\n"
}

fn add_section(paragraphs: &mut Vec<String>, level: &str, section: &Key) {
    paragraphs.push(format!("{level} `{}`", section.path));
    paragraphs.push(meaning(section));
    if section.facts != ["a section"] {
        paragraphs.push(format!("Type: {}.", section.facts.join("; ")));
    }
    let guides: Vec<_> = GUIDES
        .iter()
        .filter(|(_, sections)| sections.contains(&section.path.as_str()))
        .map(|(page, _)| format!("[{page}]({page})"))
        .collect();
    if !guides.is_empty() {
        paragraphs.push(format!("See {}.", guides.join(", ")));
    }

    let (large, small): (Vec<_>, Vec<_>) =
        section.children.iter().partition(|key| has_heading(key));
    let mut lines = Vec::new();
    for key in small {
        add_item(&mut lines, "", key);
    }
    if !lines.is_empty() {
        paragraphs.push(lines.join("\n"));
    }
    for key in large {
        add_section(paragraphs, "###", key);
    }
}

/// The items of a list and the variants of a section stay below their key, however many they are.
fn has_heading(key: &Key) -> bool {
    let is_plain = |child: &Key| !child.path.contains(['[', ':']);
    key.with_descendants().len() > FEWEST_KEYS_FOR_A_HEADING && key.children.iter().all(is_plain)
}

fn add_item(lines: &mut Vec<String>, indent: &str, key: &Key) {
    let facts = match key.facts.as_slice() {
        [] => String::new(),
        facts => format!(" ({})", facts.join("; ")),
    };
    lines.push(format!("{indent}- **`{}`**{facts}<br>", key.path));
    lines.push(format!("{indent}  {}", meaning(key)));
    for (value, meaning) in &key.values {
        lines.push(format!("{indent}  - `{value}`: {meaning}"));
    }
    for child in &key.children {
        add_item(lines, &format!("{indent}  "), child);
    }
}

fn meaning(key: &Key) -> String {
    match &key.same_keys_as {
        Some(path) => format!("{} It takes the keys of `{path}`.", key.description),
        None => key.description.clone(),
    }
}
