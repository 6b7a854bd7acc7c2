//! `docs/config-reference.md`, which is generated from the JSON Schema.

mod keys;
mod page;

use std::{env, fs};

use self::keys::Key;
use crate::json_schema;
use crate::schema::key_paths;

/// `docs` is a symbolic link to the manual, which puts the page into the crate's package.
const PAGE: &str = concat!(
    env!("CARGO_MANIFEST_DIR"),
    "/src/tests/docs/config-reference.md"
);

#[test]
fn the_config_reference_is_current() {
    let page = page::render(&keys::sections(&json_schema()));
    if env::var_os("UPDATE_DOCS").is_some() {
        fs::write(PAGE, &page).unwrap();
    }
    assert!(
        fs::read_to_string(PAGE).is_ok_and(|saved| saved == page),
        "docs/config-reference.md is out of date. Regenerate it with:\n{}",
        page::COMMAND
    );
}

#[test]
fn the_config_reference_describes_every_key() {
    let sections = keys::sections(&json_schema());
    let listed: Vec<&Key> = sections.iter().flat_map(Key::with_descendants).collect();
    for key in &listed {
        assert!(
            !key.description.is_empty(),
            "{} has no doc comment",
            key.path
        );
    }
    for steps in key_paths() {
        let path = steps.join(".").replace(".[]", "[]");
        let is_covered = listed.iter().any(|key| {
            // A variant is listed with its tag's value, as in `storage.type: file`.
            let own_path = key.path.split(':').next().unwrap();
            own_path == path || (key.same_keys_as.is_some() && path.starts_with(own_path))
        });
        assert!(is_covered, "{path} is not in the reference");
    }
}
