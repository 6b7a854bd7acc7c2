//! How durations, sizes, shares and the like are written. Each is bounded, so that no later arithmetic overflows.

use std::marker::PhantomData;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroU32;
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use fusegate_breaker::Ratio;
use http::{HeaderName, HeaderValue, Method};
use ipnet::IpNet;
use serde_json::Value as Json;
use url::Url;

use super::Secret;

pub(crate) const LONGEST_TIME: Duration = Duration::from_hours(366 * 24);
pub(crate) const MAX_BYTES: u64 = 1 << 40;
pub(crate) const MAX_COUNT: u64 = 100_000_000;
/// For a cache or a queue.
pub(crate) const MAX_ENTRIES: u64 = 1_000_000;
/// Nesting is walked by recursion, so its limits are themselves limited to what a thread's stack holds.
pub(crate) const MAX_DEPTH: u64 = 500;
pub(crate) const MAX_RETRIES: u64 = 1000;
pub(crate) const MAX_WORKERS: u64 = 1024;

/// The written form of one kind of value.
pub(crate) trait Syntax {
    type Value;
    const JSON_TYPES: &[&str] = &["string"];
    /// Whether an error message must not repeat the text.
    const SECRET: bool = false;

    /// Completes "expected …".
    fn expected() -> String;

    /// Names the kind of value in the JSON Schema and the config reference.
    fn title() -> String {
        Self::expected()
    }

    fn parse(text: &str) -> Option<Self::Value>;

    /// A default as the JSON Schema shows it.
    fn show(_: &Self::Value) -> Json {
        Json::Null
    }
}

/// A duration of at most a year.
pub(crate) struct Time<const MAY_BE_ZERO: bool>;
pub(crate) type Period = Time<false>;
pub(crate) type Delay = Time<true>;

impl<const MAY_BE_ZERO: bool> Syntax for Time<MAY_BE_ZERO> {
    type Value = Duration;

    fn expected() -> String {
        let least = if MAY_BE_ZERO { "0s" } else { "1ms" };
        format!("a duration with its unit, such as 500ms, 30s or 1m 30s, from {least} to 1year")
    }

    fn title() -> String {
        let zero = if MAY_BE_ZERO { ", which may be 0s" } else { "" };
        format!("a duration{zero}")
    }

    fn parse(text: &str) -> Option<Duration> {
        let least = Duration::from_millis(u64::from(!MAY_BE_ZERO));
        humantime::parse_duration(text)
            .ok()
            .filter(|time| (least..=LONGEST_TIME).contains(time))
    }

    fn show(time: &Duration) -> Json {
        humantime::format_duration(*time).to_string().into()
    }
}

/// Also reads `5.0`, as tools that hold every number as a float write it.
pub(crate) fn whole_number<T: FromStr>(text: &str) -> Option<T> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
    whole
        .parse()
        .ok()
        .filter(|_| fraction.bytes().all(|digit| digit == b'0'))
}

/// A whole number in a range.
pub(crate) struct Between<T, const MIN: u64, const MAX: u64>(PhantomData<T>);
/// A number of calls. A breaker holds a bit for each call of a sample.
pub(crate) type Calls = Between<NonZeroU32, 1, 1_000_000>;
pub(crate) type Positive = Between<usize, 1, MAX_COUNT>;
pub(crate) type Amount = Between<usize, 0, MAX_COUNT>;

impl<T: FromStr + ToString, const MIN: u64, const MAX: u64> Syntax for Between<T, MIN, MAX> {
    type Value = T;
    const JSON_TYPES: &[&str] = &["integer"];

    fn expected() -> String {
        format!("a whole number from {MIN} to {MAX}")
    }

    fn title() -> String {
        let (min, max) = (with_commas(MIN), with_commas(MAX));
        format!("a whole number from {min} to {max}")
    }

    fn parse(text: &str) -> Option<T> {
        whole_number(text)
            .filter(|number| (MIN..=MAX).contains(number))
            .and_then(|_| whole_number(text))
    }

    fn show(number: &T) -> Json {
        number.to_string().parse().unwrap_or_default()
    }
}

/// Writes a million as `1,000,000`.
fn with_commas(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", with_commas(number / 1000), number % 1000),
    }
}

/// A number of bytes.
pub(crate) struct Bytes<const MIN: u64>;
pub(crate) type Size = Bytes<1>;

impl<const MIN: u64> Syntax for Bytes<MIN> {
    type Value = usize;
    const JSON_TYPES: &[&str] = &["integer", "string"];

    fn expected() -> String {
        format!("a size such as 64KiB or 2MB, from {MIN}B to 1TiB")
    }

    fn title() -> String {
        "a size".into()
    }

    fn parse(text: &str) -> Option<usize> {
        let bytes = text.parse::<ByteSize>().ok()?.as_u64();
        bytes
            .try_into()
            .ok()
            .filter(|_| (MIN..=MAX_BYTES).contains(&bytes))
    }

    fn show(bytes: &usize) -> Json {
        let units = [("MiB", 1 << 20), ("MB", 1_000_000), ("KiB", 1 << 10)];
        match units.iter().find(|(_, size)| bytes.is_multiple_of(*size)) {
            Some((unit, size)) => format!("{}{unit}", bytes / size).into(),
            None => (*bytes).into(),
        }
    }
}

/// A percentage.
pub(crate) struct Percent<const MAY_BE_ZERO: bool>;
pub(crate) type Threshold = Percent<false>;
pub(crate) type Share = Percent<true>;

impl<const MAY_BE_ZERO: bool> Syntax for Percent<MAY_BE_ZERO> {
    type Value = Ratio;

    fn expected() -> String {
        let range = if MAY_BE_ZERO {
            "from 0% to 100%"
        } else {
            "above 0% and at most 100%"
        };
        format!("a percentage with its % sign, {range}")
    }

    fn title() -> String {
        let range = if MAY_BE_ZERO { "" } else { " above 0%" };
        format!("a percentage{range}")
    }

    fn parse(text: &str) -> Option<Ratio> {
        let percent: f64 = text.strip_suffix('%')?.trim_end().parse().ok()?;
        Ratio::new(percent / 100.0).filter(|ratio| MAY_BE_ZERO || ratio.get() > 0.0)
    }

    fn show(ratio: &Ratio) -> Json {
        ratio.to_string().into()
    }
}

/// A number from 0 to 1.
pub(crate) struct Fraction;

impl Syntax for Fraction {
    type Value = f64;
    const JSON_TYPES: &[&str] = &["number"];

    fn expected() -> String {
        "a number from 0 to 1".into()
    }

    fn parse(text: &str) -> Option<f64> {
        text.parse()
            .ok()
            .filter(|number| (0.0..=1.0).contains(number))
    }

    fn show(number: &f64) -> Json {
        (*number).into()
    }
}

/// A header's name.
pub(crate) struct Name;

impl Syntax for Name {
    type Value = HeaderName;

    fn expected() -> String {
        "a header name".into()
    }

    fn parse(text: &str) -> Option<HeaderName> {
        text.parse().ok()
    }

    fn show(name: &HeaderName) -> Json {
        name.as_str().into()
    }
}

/// A header's value, marked sensitive so that `Debug` hides it.
pub(crate) struct Value;

impl Syntax for Value {
    type Value = HeaderValue;
    const JSON_TYPES: &[&str] = &["string", "number", "boolean"];
    const SECRET: bool = true;

    fn expected() -> String {
        "a header value, without line breaks or control characters".into()
    }

    fn title() -> String {
        "a header value".into()
    }

    fn parse(text: &str) -> Option<HeaderValue> {
        let mut value: HeaderValue = text.parse().ok()?;
        value.set_sensitive(true);
        Some(value)
    }
}

/// An HTTP method.
pub(crate) struct Verb;

impl Syntax for Verb {
    type Value = Method;

    fn expected() -> String {
        "an HTTP method such as POST".into()
    }

    fn parse(text: &str) -> Option<Method> {
        text.to_ascii_uppercase().parse().ok()
    }
}

/// The `alg` of a signed token.
pub(crate) struct SigningAlgorithm;

impl SigningAlgorithm {
    pub(crate) const NAMES: [&str; 13] = [
        "HS256", "HS384", "HS512", "RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256",
        "ES384", "EdDSA", "Ed25519",
    ];
}

impl Syntax for SigningAlgorithm {
    type Value = String;

    fn expected() -> String {
        format!("one of {}", Self::NAMES.join(", "))
    }

    fn parse(text: &str) -> Option<String> {
        Self::NAMES
            .into_iter()
            .find(|name| name.eq_ignore_ascii_case(text))
            .map(String::from)
    }

    fn show(name: &String) -> Json {
        name.as_str().into()
    }
}

/// The path of a route.
pub(crate) struct Route;

impl Syntax for Route {
    type Value = String;

    fn expected() -> String {
        "a URL path such as /graphql, without a query, spaces or placeholders".into()
    }

    fn parse(text: &str) -> Option<String> {
        let plain = text
            .chars()
            .all(|c| c.is_ascii_alphanumeric() || "/-._~%@+=,".contains(c));
        (text.starts_with('/') && plain).then(|| text.to_owned())
    }

    fn show(path: &String) -> Json {
        path.as_str().into()
    }
}

/// An address to listen on.
pub(crate) struct Address;

impl Syntax for Address {
    type Value = IpAddr;

    fn expected() -> String {
        "an IP address such as 127.0.0.1 or ::".into()
    }

    fn parse(text: &str) -> Option<IpAddr> {
        if text == "localhost" {
            Some(Ipv4Addr::LOCALHOST.into())
        } else {
            text.trim_matches(['[', ']']).parse().ok()
        }
    }

    fn show(address: &IpAddr) -> Json {
        address.to_string().into()
    }
}

/// An address and a port to listen on.
pub(crate) struct SocketAddress;

impl Syntax for SocketAddress {
    type Value = SocketAddr;

    fn expected() -> String {
        "an IP address and a port, such as 0.0.0.0:4001".into()
    }

    fn parse(text: &str) -> Option<SocketAddr> {
        let (host, port) = text.rsplit_once(':')?;
        Some(SocketAddr::new(Address::parse(host)?, port.parse().ok()?))
    }
}

/// Where an HTTP service is.
pub(crate) struct HttpUrl;

impl Syntax for HttpUrl {
    type Value = Secret<Url>;
    const SECRET: bool = true;

    fn expected() -> String {
        "a URL that starts with http:// or https://".into()
    }

    fn title() -> String {
        "an HTTP or HTTPS URL".into()
    }

    fn parse(text: &str) -> Option<Secret<Url>> {
        url_with_scheme(text, &["http", "https"])
    }
}

/// Where a subgraph is.
pub(crate) struct SubgraphUrl;

impl Syntax for SubgraphUrl {
    type Value = Secret<Url>;
    const SECRET: bool = true;

    fn expected() -> String {
        "a URL that starts with http:// or https://, or unix:// and the path of a socket".into()
    }

    fn title() -> String {
        "an HTTP, HTTPS or Unix socket URL".into()
    }

    fn parse(text: &str) -> Option<Secret<Url>> {
        let names_socket =
            |url: &Url| url.scheme() == "unix" && (url.has_host() || url.path().len() > 1);
        HttpUrl::parse(text).or_else(|| Url::parse(text).ok().filter(names_socket).map(Secret::new))
    }
}

/// A range of addresses, or a single one.
pub(crate) struct Network;

impl Syntax for Network {
    type Value = IpNet;

    fn expected() -> String {
        "an IP address, or a network such as 10.0.0.0/8".into()
    }

    fn parse(text: &str) -> Option<IpNet> {
        let single = || text.parse::<IpAddr>().ok().map(IpNet::from);
        text.parse().ok().or_else(single)
    }
}

/// Where Redis or Valkey is.
pub(crate) struct RedisUrl;

impl Syntax for RedisUrl {
    type Value = Secret<Url>;
    const SECRET: bool = true;

    fn expected() -> String {
        "a URL that starts with redis://, redis-sentinel:// or redis-cluster://, with rediss for TLS"
            .into()
    }

    fn parse(text: &str) -> Option<Secret<Url>> {
        let schemes = ["redis", "rediss", "valkey", "valkeys"]
            .map(|name| ["", "-sentinel", "-cluster"].map(|topology| format!("{name}{topology}")));
        let schemes = Vec::from_iter(schemes.iter().flatten().map(String::as_str));
        url_with_scheme(text, &schemes)
    }
}

fn url_with_scheme(text: &str, schemes: &[&str]) -> Option<Secret<Url>> {
    Url::parse(text)
        .ok()
        .filter(|url| schemes.contains(&url.scheme()) && url.has_host())
        .map(Secret::new)
}
