//! Reads the JSON Schema into a tree of keys, in which a block that repeats is listed only once.

use serde_json::{Value, json};

/// A block with fewer keys than this is quicker to read again than to look up.
const FEWEST_KEYS_TO_REFER_TO: usize = 3;

const REQUIRED: &str = "required";

/// One entry of the reference.
#[derive(Default)]
pub(super) struct Key {
    /// The full path, with `NAME` for any name and `[]` for any item of a list.
    pub path: String,
    /// The type, and then the default or that the key is required.
    pub facts: Vec<String>,
    pub description: String,
    /// The allowed values with their meanings, if they are a fixed set.
    pub values: Vec<(String, String)>,
    /// The path of the block whose keys this one takes too.
    pub same_keys_as: Option<String>,
    pub children: Vec<Key>,
}

impl Key {
    pub(super) fn with_descendants(&self) -> Vec<&Self> {
        let below = self.children.iter().flat_map(Self::with_descendants);
        [self].into_iter().chain(below).collect()
    }
}

/// The top-level keys of the config.
pub(super) fn sections(schema: &Value) -> Vec<Key> {
    let mut reader = Reader {
        schema,
        listed: Vec::new(),
    };
    let mut root = Key::default();
    reader.add_block(&mut root, "", schema, &Value::Null);
    root.children
}

struct Reader<'a> {
    schema: &'a Value,
    /// The blocks that have been listed, each with its path.
    listed: Vec<(&'a Value, String)>,
}

impl<'a> Reader<'a> {
    /// Reads the key `name` of `block`.
    fn key(&mut self, path: String, name: &str, block: &'a Value) -> Key {
        let setting = &block["properties"][name];

        let mut key = Key {
            path: path.clone(),
            description: description(setting),
            ..Key::default()
        };

        key.facts.push(self.kind(setting));
        if items(&block["required"]).contains(&json!(name)) {
            key.facts.push(REQUIRED.into());
        }
        if let Some(default) = default(&setting["default"]) {
            key.facts.push(format!("default `{default}`"));
        }

        // A subgraph's block may have keys that `all` refuses, so the keys are listed there.
        let each_subgraph = self.forms(&block["properties"]["subgraphs"]);
        let shares_block = |map: &&Value| {
            let forms = self.forms(setting);
            forms[0]["properties"].is_object() && forms == self.forms(&map["additionalProperties"])
        };
        if name == "all" && each_subgraph.iter().any(shares_block) {
            key.same_keys_as = Some(format!("{}subgraphs.NAME", path.trim_end_matches("all")));
        } else {
            self.add_contents(&mut key, &path, setting, block);
        }
        key
    }

    /// Gives `key` the values and the keys that `setting` allows.
    fn add_contents(&mut self, key: &mut Key, path: &str, setting: &'a Value, outer: &'a Value) {
        let forms = self.forms(setting);
        for &form in &forms {
            if let Some(value) = form["const"].as_str() {
                key.values.push((value.into(), description(form)));
            } else if form["items"].is_object() {
                self.add_contents(key, &format!("{path}[]"), &form["items"], outer);
            } else if form["additionalProperties"].is_object() {
                let values = &form["additionalProperties"];
                self.add_contents(key, &format!("{path}.NAME"), values, outer);
            } else if let Some((tag, value)) = tag(form) {
                let mut variant = Key {
                    path: format!("{path}.{tag}: {value}"),
                    description: description(form),
                    ..Key::default()
                };
                self.add_block(&mut variant, path, form, outer);
                key.children.push(variant);
            } else if let Some(name) = only_key(form).filter(|_| forms.len() > 1) {
                // One of several keys to choose from, such as the kinds of header rule.
                let mut choice = self.key(format!("{path}.{name}"), name, form);
                choice.description = description(form);
                choice.facts.retain(|fact| fact != REQUIRED);
                key.children.push(choice);
            } else if form["properties"].is_object() {
                self.add_block(key, path, form, outer);
            }
        }
    }

    /// Gives `key` the keys of `block`, or the place where they are listed. `outer` is the block around it.
    fn add_block(&mut self, key: &mut Key, path: &str, block: &'a Value, outer: &'a Value) {
        if let Some((_, first)) = self.listed.iter().find(|(listed, _)| *listed == block) {
            key.same_keys_as = Some(first.clone());
            return;
        }
        // A scope has a breaker's keys beside its own, and lies inside that breaker.
        let outer_keys = outer["properties"].as_object();
        let repeats_outer = outer_keys.is_some_and(|keys| {
            keys.iter()
                .all(|(name, setting)| block["properties"][name] == *setting)
        });
        if repeats_outer {
            key.same_keys_as = path.rsplit_once('.').map(|(outer, _)| outer.into());
        }

        for (name, setting) in block["properties"].as_object().unwrap() {
            let is_tag = setting["const"].is_string();
            if is_tag || (repeats_outer && outer["properties"][name].is_object()) {
                continue;
            }
            let path = format!("{path}.{name}").trim_start_matches('.').into();
            let child = self.key(path, name, block);
            key.children.push(child);
        }
        if key.with_descendants().len() > FEWEST_KEYS_TO_REFER_TO {
            self.listed.push((block, path.into()));
        }
    }

    /// The alternatives that `setting` allows, with references followed. The forms that any setting has, such as
    /// `from_env`, are left out.
    fn forms(&self, setting: &'a Value) -> Vec<&'a Value> {
        if let Some(pointer) = setting["$ref"].as_str() {
            let target = self.schema.pointer(&pointer[1..]).unwrap();
            // `{kind: gzip}` is only another spelling of `gzip`.
            let is_algorithm = pointer.ends_with("/Algorithm");
            return self.forms(if is_algorithm {
                &target["anyOf"][0]
            } else {
                target
            });
        }
        if allows(setting, "FromEnv") {
            return self.forms(&setting["anyOf"][0]);
        }
        let combined = ["allOf", "anyOf", "oneOf"].map(|keyword| items(&setting[keyword]));
        match combined.into_iter().find(|forms| !forms.is_empty()) {
            Some(forms) => forms.iter().flat_map(|form| self.forms(form)).collect(),
            None if setting["type"] == "null" => Vec::new(),
            None => vec![setting],
        }
    }

    /// The type of `setting`, in words.
    fn kind(&self, setting: &'a Value) -> String {
        let mut kinds = Vec::new();
        for form in self.forms(setting) {
            if let Some(title) = form["title"].as_str() {
                kinds.push(title.into());
            } else if let Some(value) = form["const"].as_str() {
                kinds.push(format!("`{value}`"));
            } else if let Some(types) = form["type"].as_array() {
                let types = types.iter().filter(|name| *name != "null");
                kinds.extend(types.map(|name| self.plain_kind(name, form)));
            } else {
                kinds.push(self.plain_kind(&form["type"], form));
            }
        }
        kinds.dedup();
        if allows(setting, "Computed") {
            kinds.push("an expression".into());
        }
        if items(&setting["anyOf"]).contains(&json!({ "const": false })) {
            kinds.push("`false`".into());
        }
        match kinds.split_last() {
            Some((last, rest)) if !rest.is_empty() => format!("{} or {last}", rest.join(", ")),
            _ => kinds.concat(),
        }
    }

    /// One of the JSON types of `form`, in words.
    fn plain_kind(&self, json_type: &Value, form: &'a Value) -> String {
        match json_type.as_str() {
            Some("boolean") => "a Boolean".into(),
            Some("string") => "a string".into(),
            Some("integer") => match form["maximum"].as_u64() {
                Some(max) => format!("a whole number up to {max}"),
                None => "a whole number".into(),
            },
            Some("array") => collection("list", &self.kind(&form["items"])),
            Some("object") if form["properties"].is_object() => "a section".into(),
            Some("object") => collection("map", &self.kind(&form["additionalProperties"])),
            Some(other) => panic!("the reference has no words for the type `{other}`"),
            None => "any value".into(),
        }
    }
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

/// Whether the definition of this name is one of the forms of `setting`.
fn allows(setting: &Value, definition: &str) -> bool {
    let reference = json!({ "$ref": format!("#/definitions/{definition}") });
    items(&setting["anyOf"]).contains(&reference)
}

/// The key and the value that choose this variant of an enum, such as `source: file`.
fn tag(form: &Value) -> Option<(&str, &str)> {
    let mut keys = form["properties"].as_object()?.iter();
    keys.find_map(|(name, setting)| Some((name.as_str(), setting["const"].as_str()?)))
}

fn only_key(form: &Value) -> Option<&str> {
    let keys = form["properties"].as_object()?;
    keys.keys()
        .next()
        .filter(|_| keys.len() == 1)
        .map(String::as_str)
}

/// Says that a list or map holds values of this kind. Only a kind that is a bare noun has a plural.
fn collection(noun: &str, kind: &str) -> String {
    match kind.strip_prefix("a ") {
        Some(single) if single.split(' ').count() <= 2 => format!("a {noun} of {single}s"),
        _ => format!("a {noun} in which each value is {kind}"),
    }
}

/// The doc comment, on one line.
fn description(schema: &Value) -> String {
    let text = schema["description"].as_str().unwrap_or_default();
    text.replace('\n', " ")
}

/// A default as YAML, unless it is absent or empty.
fn default(value: &Value) -> Option<String> {
    match value {
        Value::Null => None,
        Value::String(text) => Some(text.clone()),
        Value::Array(items) => {
            let items: Vec<_> = items.iter().filter_map(default).collect();
            (!items.is_empty()).then(|| format!("[{}]", items.join(", ")))
        }
        Value::Object(entries) => {
            let entry = |(name, value)| Some(format!("{name}: {}", default(value)?));
            let entries: Vec<_> = entries.iter().filter_map(entry).collect();
            (!entries.is_empty()).then(|| format!("{{{}}}", entries.join(", ")))
        }
        other => Some(other.to_string()),
    }
}
