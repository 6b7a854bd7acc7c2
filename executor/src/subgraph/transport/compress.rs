//! Compresses a request body.

use async_compression::Level;
use async_compression::tokio::bufread::{BrotliEncoder, GzipEncoder, ZlibEncoder, ZstdEncoder};
use bytes::Bytes;
use fusegate_config::Algorithm;
use futures_util::FutureExt;
use tokio::io::{AsyncRead, AsyncReadExt};

/// Low on every algorithm's scale: a call waits for this, and JSON shrinks well with little effort.
const LEVEL: Level = Level::Precise(3);

/// `None` if the encoder fails, in which case the body is sent as it is.
pub(in crate::subgraph) fn compress(body: &[u8], algorithm: Algorithm) -> Option<Bytes> {
    let mut encoder: Box<dyn AsyncRead + Unpin> = match algorithm {
        Algorithm::Gzip => Box::new(GzipEncoder::with_quality(body, LEVEL)),
        Algorithm::Zstd => Box::new(ZstdEncoder::with_quality(body, LEVEL)),
        Algorithm::Br => Box::new(BrotliEncoder::with_quality(body, LEVEL)),
        Algorithm::Deflate => Box::new(ZlibEncoder::with_quality(body, LEVEL)),
    };
    let mut compressed = Vec::new();
    // Reading from memory never waits.
    encoder.read_to_end(&mut compressed).now_or_never()?.ok()?;
    Some(compressed.into())
}
