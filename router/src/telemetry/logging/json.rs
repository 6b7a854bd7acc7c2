//! The JSON format: one object on each line.
//!
//! `tracing-subscriber`'s own parses a span's fields again for each line. Here they are rendered once and copied.

use std::fmt::Debug;
use std::io::Write;
use std::sync::Arc;
use std::time::SystemTime;

use fusegate_executor::json::{write_key, write_string};
use serde::Serialize;
use tracing::field::{Field, Visit};
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Subscriber};
use tracing_subscriber::layer::{Context, Layer};
use tracing_subscriber::registry::LookupSpan;

use super::backlog::Backlog;

/// Room for a request's line, and for the fields of its span.
const LINE_CAPACITY: usize = 384;
const SPAN_CAPACITY: usize = 128;

pub(super) struct JsonLines(pub(super) Arc<Backlog>);

impl<S: Subscriber + for<'a> LookupSpan<'a>> Layer<S> for JsonLines {
    fn on_new_span(&self, attributes: &Attributes<'_>, id: &Id, context: Context<'_, S>) {
        let Some(span) = context.span(id) else { return };
        let mut fields = Members::with_capacity(SPAN_CAPACITY);
        attributes.record(&mut fields);
        span.extensions_mut().insert(fields);
    }

    fn on_record(&self, id: &Id, values: &Record<'_>, context: Context<'_, S>) {
        if let Some(span) = context.span(id)
            && let Some(fields) = span.extensions_mut().get_mut::<Members>()
        {
            values.record(fields);
        }
    }

    fn on_event(&self, event: &Event<'_>, context: Context<'_, S>) {
        let mut members = Members::with_capacity(LINE_CAPACITY);
        let timestamp = humantime::format_rfc3339_micros(SystemTime::now());
        write!(members.json, r#"{{"timestamp":"{timestamp}","#).ok();
        members.add_text("level", event.metadata().level().as_str());
        event.record(&mut members);
        let target = members.log_target.take();
        members.add_text(
            "target",
            target.as_deref().unwrap_or(event.metadata().target()),
        );
        if let Some(span) = context.event_span(event) {
            members.json.extend_from_slice(br#""span":{"#);
            if let Some(fields) = span.extensions().get::<Members>() {
                members.json.extend_from_slice(&fields.json);
            }
            members.add_text("name", span.name());
            members.close(b"},");
        }
        members.close(b"}\n");
        self.0.push(&members.json);
    }
}

/// The members of a JSON object, each followed by a comma.
struct Members {
    json: Vec<u8>,
    /// The target of a line from a library that uses the `log` crate, which comes as a field.
    log_target: Option<String>,
}

impl Members {
    fn with_capacity(capacity: usize) -> Self {
        Self {
            json: Vec::with_capacity(capacity),
            log_target: None,
        }
    }

    fn add(&mut self, name: &str, value: impl Serialize) {
        self.start_member(name);
        // Neither the buffer nor a string or number can fail.
        serde_json::to_writer(&mut self.json, &value).ok();
        self.json.push(b',');
    }

    /// As [`add`](Self::add), and quicker for text that needs no escaping.
    fn add_text(&mut self, name: &str, text: &str) {
        self.start_member(name);
        write_string(&mut self.json, text);
        self.json.push(b',');
    }

    fn start_member(&mut self, name: &str) {
        // Names come from source code, and need no escaping.
        write_key(&mut self.json, name);
    }

    /// Puts `ending` in the place of the last comma.
    fn close(&mut self, ending: &[u8]) {
        self.json.pop();
        self.json.extend_from_slice(ending);
    }
}

impl Visit for Members {
    fn record_str(&mut self, field: &Field, value: &str) {
        match field.name() {
            "log.target" => self.log_target = Some(value.to_owned()),
            name => self.add_text(name, value),
        }
    }

    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        // A field such as `incident.json` holds JSON, which is nested under the name `incident`.
        if let Some(name) = field.name().strip_suffix(".json")
            && let Ok(json) = serde_json::from_str::<serde_json::Value>(&format!("{value:?}"))
        {
            return self.add(name, json);
        }
        self.add(field.name(), format_args!("{value:?}"));
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field.name(), value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field.name(), value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field.name(), value);
    }

    fn record_f64(&mut self, field: &Field, value: f64) {
        self.add(field.name(), value);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{Value, json};
    use tracing_subscriber::prelude::*;

    use super::*;

    /// The lines that `log` causes, each without its timestamp.
    fn lines(log: impl FnOnce()) -> Vec<Value> {
        let backlog = Arc::new(Backlog::new(4096));
        tracing::subscriber::with_default(
            tracing_subscriber::registry().with(JsonLines(Arc::clone(&backlog))),
            log,
        );
        let parse = |line| {
            let mut line: serde_json::Map<_, _> = serde_json::from_str(line).unwrap();
            humantime::parse_rfc3339(line.remove("timestamp").unwrap().as_str().unwrap()).unwrap();
            Value::from(line)
        };
        backlog.text().lines().map(parse).collect()
    }

    #[test]
    fn values_keep_their_types_and_text_stays_text() {
        let text = "\"},\n\u{1b}\\";
        let written = lines(
            || tracing::warn!(target: "t", text, n = -1, x = 0.5, nan = f64::NAN, b = true, "a {text}"),
        );
        let message = format!("a {text}");
        let expected = json!({
            "level": "WARN", "message": message, "text": text, "n": -1, "x": 0.5, "nan": null, "b": true, "target": "t",
        });
        assert_eq!(written, [expected]);
    }

    #[test]
    fn a_line_carries_the_fields_of_its_span() {
        let written = lines(|| {
            let span = tracing::info_span!("request", id = "\"1", late = tracing::field::Empty);
            span.record("late", 2);
            span.in_scope(|| tracing::info!("inside"));
            tracing::info_span!("bare").in_scope(|| tracing::info!("inside"));
        });
        assert_eq!(
            written[0]["span"],
            json!({"id": "\"1", "late": 2, "name": "request"})
        );
        assert_eq!(written[1]["span"], json!({"name": "bare"}));
    }

    #[test]
    fn a_line_from_the_log_crate_has_its_own_target() {
        let written =
            lines(|| tracing::info!(target: "log", { log.target = "rustls::client" }, "hello"));
        assert_eq!(
            written,
            [json!({"level": "INFO", "message": "hello", "target": "rustls::client"})]
        );
    }
}
