//! Reads `Accept`, `Accept-Encoding` and `Content-Type`.

use std::cmp::Reverse;
use std::iter;

use fusegate_executor::DeferFormat;
use http::header::{ACCEPT, HeaderName};
use http::{HeaderMap, HeaderValue};

/// The weight of an item that has no `q`.
const FULL_WEIGHT: u16 = 1000;

/// The two media types of a single GraphQL response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum JsonType {
    /// `application/json`
    Legacy,
    /// `application/graphql-response+json`
    GraphQL,
}

impl JsonType {
    pub(super) fn content_type(self) -> HeaderValue {
        match self {
            Self::Legacy => const { HeaderValue::from_static("application/json; charset=utf-8") },
            Self::GraphQL => {
                const { HeaderValue::from_static("application/graphql-response+json; charset=utf-8") }
            }
        }
    }

    /// The type that the client likes best, if it takes either.
    pub(super) fn accepted(headers: &HeaderMap) -> Option<Self> {
        let (mut legacy, mut graphql, mut wildcard) = (None, None, None);
        let mut has_preference = false;
        for (position, range) in preferences(headers, ACCEPT).enumerate() {
            has_preference = true;
            // Among equal weights the earlier wins, and a named type beats a wildcard.
            let rank = Some((range.weight, usize::MAX - position));
            if range.is("application/json") {
                legacy = legacy.max(rank);
            } else if range.is("application/graphql-response+json") {
                graphql = graphql.max(rank);
            } else if range.is("*/*") || range.is("application/*") {
                wildcard = wildcard.max(Some((range.weight, 0)));
            }
        }
        if !has_preference {
            return Some(Self::Legacy);
        }
        [
            (graphql.or(wildcard), Self::GraphQL),
            (legacy.or(wildcard), Self::Legacy),
        ]
        .into_iter()
        .filter(|(rank, _)| rank.is_some_and(|(weight, _)| weight > 0))
        .max_by_key(|(rank, _)| *rank)
        .map(|(_, json_type)| json_type)
    }
}

/// The ways to send several results in one response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum StreamType {
    /// `text/event-stream`
    Sse,
    /// `multipart/mixed;subscriptionSpec="1.0"`
    ApolloMultipart,
    /// Any other `multipart/mixed`, and the choice of a client that takes anything.
    PlainMultipart,
}

impl StreamType {
    /// The type that the client likes best, if it takes any.
    pub(super) fn accepted(headers: &HeaderMap) -> Option<Self> {
        let mut ranges = preferences(headers, ACCEPT).peekable();
        if ranges.peek().is_none() {
            return Some(Self::PlainMultipart);
        }
        let offers = ranges.filter(|range| range.weight > 0).filter_map(|range| {
            let stream_type = if range.is("text/event-stream") {
                Self::Sse
            } else if range.is("multipart/mixed")
                && parameter(range.item, "subscriptionSpec").is_some()
            {
                Self::ApolloMultipart
            } else if range.is("multipart/mixed") || range.is("*/*") {
                Self::PlainMultipart
            } else {
                return None;
            };
            // Clients list plain multipart for `@defer`, so at equal weight a type made for subscriptions wins.
            Some((
                (Reverse(range.weight), stream_type == Self::PlainMultipart),
                stream_type,
            ))
        });
        offers
            .min_by_key(|(rank, _)| *rank)
            .map(|(_, stream_type)| stream_type)
    }
}

/// The ways to send one result in parts, for `@defer`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum PartsType {
    /// `text/event-stream`
    Sse(DeferFormat),
    /// `multipart/mixed`
    Multipart(DeferFormat),
}

impl PartsType {
    /// The type that the client likes best, if it names any. One that takes anything may well expect JSON.
    pub(super) fn accepted(headers: &HeaderMap) -> Option<Self> {
        let offers = preferences(headers, ACCEPT)
            .filter(|range| range.weight > 0)
            .filter_map(|range| {
                let (format, is_named) = match ["incrementalSpec", "deferSpec"]
                    .map(|name| parameter(range.item, name))
                {
                    [Some("v0.2"), _] => (DeferFormat::IncrementalV02, true),
                    [_, Some("20220824")] => (DeferFormat::Defer20220824, true),
                    // Every client that names no format reads the older one.
                    [None, None] if parameter(range.item, "subscriptionSpec").is_none() => {
                        (DeferFormat::Defer20220824, false)
                    }
                    _ => return None,
                };
                let parts_type = if range.is("multipart/mixed") {
                    Self::Multipart(format)
                } else if range.is("text/event-stream") {
                    Self::Sse(format)
                } else {
                    return None;
                };
                Some((Reverse((range.weight, is_named)), parts_type))
            });
        offers
            .min_by_key(|(rank, _)| *rank)
            .map(|(_, parts_type)| parts_type)
    }

    pub(super) fn format(self) -> DeferFormat {
        let (Self::Sse(format) | Self::Multipart(format)) = self;
        format
    }
}

/// Whether `text/html` is the client's first choice, as it is for a browser's address bar.
pub(super) fn prefers_html(headers: &HeaderMap) -> bool {
    let first_choice = preferences(headers, ACCEPT).min_by_key(|range| Reverse(range.weight));
    first_choice.is_some_and(|range| range.is("text/html") && range.weight > 0)
}

/// One item of a list such as `gzip;q=0.5, br`.
pub(super) struct Preference<'a> {
    item: &'a str,
    name: &'a str,
    /// Its `q`, in thousandths. Zero is a refusal.
    pub(super) weight: u16,
}

impl<'a> Preference<'a> {
    fn of(item: &'a str) -> Self {
        let name = essence(item);
        let may_have_parameters = name.len() < item.len();
        let weight = may_have_parameters.then(|| weight(item)).flatten();
        Self {
            item,
            name,
            weight: weight.unwrap_or(FULL_WEIGHT),
        }
    }

    pub(super) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }
}

/// The items of every `name` header, in order.
pub(super) fn preferences(
    headers: &HeaderMap,
    name: HeaderName,
) -> impl Iterator<Item = Preference<'_>> {
    let items = headers
        .get_all(name)
        .into_iter()
        .flat_map(|value| split(value.to_str().unwrap_or_default(), b','));
    items
        .filter(|item| !item.trim_ascii().is_empty())
        .map(Preference::of)
}

/// As `str::split` at an ASCII character. That one's search pays only on texts that are much longer than these.
#[inline]
fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    iter::from_fn(move || {
        let text = rest?;
        let end = text.bytes().position(|byte| byte == separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(&text[..end.unwrap_or(text.len())])
    })
}

/// The `q` of an item, in thousandths.
fn weight(item: &str) -> Option<u16> {
    let quality: f32 = parameter(item, "q")?.parse().ok()?;
    Some((quality.clamp(0.0, 1.0) * f32::from(FULL_WEIGHT)).round() as u16)
}

/// A media type without its parameters.
pub(super) fn essence(media_type: &str) -> &str {
    split(media_type, b';')
        .next()
        .unwrap_or_default()
        .trim_ascii()
}

pub(super) fn parameter<'a>(media_type: &'a str, name: &str) -> Option<&'a str> {
    let mut parameters = split(media_type, b';')
        .skip(1)
        .filter_map(|parameter| parameter.split_once('='));
    let (_, value) = parameters.find(|(key, _)| key.trim_ascii().eq_ignore_ascii_case(name))?;
    Some(value.trim_ascii().trim_matches('"'))
}

#[cfg(test)]
mod tests {
    use super::JsonType::{GraphQL, Legacy};
    use super::*;

    fn accepting(lines: &[&'static str]) -> HeaderMap {
        lines
            .iter()
            .map(|line| (ACCEPT, HeaderValue::from_static(line)))
            .collect()
    }

    #[test]
    fn the_best_liked_json_type_is_chosen() {
        let cases: [(&[&str], _); 13] = [
            (&[], Some(Legacy)),
            (&[""], Some(Legacy)),
            (&["*/*"], Some(Legacy)),
            (&["Application/JSON; charset=utf-8"], Some(Legacy)),
            (
                &["application/json, application/graphql-response+json"],
                Some(Legacy),
            ),
            (
                &["application/graphql-response+json, application/json"],
                Some(GraphQL),
            ),
            (
                &["application/json;q=0.9, application/graphql-response+json"],
                Some(GraphQL),
            ),
            (&["*/*, application/graphql-response+json"], Some(GraphQL)),
            (&["application/json;q=0, */*"], Some(GraphQL)),
            (
                &["text/html", "application/graphql-response+json"],
                Some(GraphQL),
            ),
            (&["text/html, image/gif, *; q=.2, */*; q=.2"], Some(Legacy)),
            (&["application/json;q=0"], None),
            (&["text/event-stream"], None),
        ];
        for (lines, expected) in cases {
            assert_eq!(JsonType::accepted(&accepting(lines)), expected, "{lines:?}");
        }
    }

    #[test]
    fn the_best_liked_stream_type_is_chosen() {
        let cases = [
            ("", Some(StreamType::PlainMultipart)),
            ("*/*", Some(StreamType::PlainMultipart)),
            (
                "*/*, application/json, multipart/mixed, text/event-stream",
                Some(StreamType::Sse),
            ),
            (
                "multipart/mixed, text/event-stream;q=0.5",
                Some(StreamType::PlainMultipart),
            ),
            (
                "multipart/mixed;boundary=graphql; subscriptionspec=1.0, text/event-stream",
                Some(StreamType::ApolloMultipart),
            ),
            ("application/json, text/event-stream;q=0", None),
        ];
        for (line, expected) in cases {
            assert_eq!(
                StreamType::accepted(&accepting(&[line])),
                expected,
                "{line}"
            );
        }
    }

    #[test]
    fn a_result_comes_in_parts_only_to_a_client_that_names_a_type_for_them() {
        use DeferFormat::{Defer20220824, IncrementalV02};
        use PartsType::{Multipart, Sse};
        let cases = [
            ("", None),
            ("*/*, application/json", None),
            (
                "multipart/mixed;q=0, multipart/mixed;subscriptionSpec=1.0",
                None,
            ),
            (
                "multipart/mixed;incrementalSpec=v0.9, application/json",
                None,
            ),
            (
                "multipart/mixed;deferSpec=20220824,application/json",
                Some(Multipart(Defer20220824)),
            ),
            (
                "multipart/mixed, multipart/mixed; incrementalspec=\"v0.2\"",
                Some(Multipart(IncrementalV02)),
            ),
            (
                "multipart/mixed;incrementalSpec=v0.2;q=0.5, multipart/mixed",
                Some(Multipart(Defer20220824)),
            ),
            (
                "application/json, text/event-stream, multipart/mixed",
                Some(Sse(Defer20220824)),
            ),
            (
                "text/event-stream;incrementalSpec=v0.2",
                Some(Sse(IncrementalV02)),
            ),
        ];
        for (line, expected) in cases {
            assert_eq!(PartsType::accepted(&accepting(&[line])), expected, "{line}");
        }
    }

    #[test]
    fn html_must_be_the_first_choice() {
        assert!(prefers_html(&accepting(&[
            "text/html,application/xml;q=0.9,*/*;q=0.8"
        ])));
        assert!(!prefers_html(&accepting(&["application/json, text/html"])));
        assert!(!prefers_html(&accepting(&["text/html;q=0.5, */*"])));
        assert!(!prefers_html(&accepting(&[])));
    }
}
