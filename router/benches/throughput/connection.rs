//! A client's HTTP/1.1 connection to a router.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};

use bytes::Bytes;
use http::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HOST};
use http::{HeaderValue, Request, Response, StatusCode};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use serde_json::json;
use tokio::net::TcpStream;

use crate::workload::Workload;
use crate::{Result, access};

static NEXT_SERIAL: AtomicU64 = AtomicU64::new(1);

pub(crate) struct Connection {
    sender: SendRequest<Full<Bytes>>,
    request: Request<Full<Bytes>>,
    workload: Workload,
}

impl Connection {
    pub(crate) async fn open(address: SocketAddr, path: &str, workload: Workload) -> Result<Self> {
        let socket = TcpStream::connect(address).await?;
        socket.set_nodelay(true)?;
        let (sender, driver) = http1::handshake(TokioIo::new(socket)).await?;
        tokio::spawn(driver);
        let mut request = Request::post(path)
            .header(HOST, address.to_string())
            .header(CONTENT_TYPE, "application/json")
            .header(ACCEPT, "application/json")
            .body(body(&workload.query(0)))?;
        if workload == Workload::Access {
            request.headers_mut().insert(
                AUTHORIZATION,
                format!("Bearer {}", access::token()).parse()?,
            );
        }
        Ok(Self {
            sender,
            request,
            workload,
        })
    }

    /// Sends the workload's request with this number.
    pub(crate) async fn ask(&mut self, serial: u64) -> Result<(StatusCode, Bytes)> {
        let mut request = self.request.clone();
        match self.workload {
            // Each request is another caller's, so deduplication looks for a call to share and finds none.
            Workload::Production | Workload::Recommended => {
                request
                    .headers_mut()
                    .insert(AUTHORIZATION, format!("Bearer caller-{serial}").parse()?);
            }
            Workload::Unplanned | Workload::Literals | Workload::Reload => {
                *request.body_mut() = body(&self.workload.query(serial))
            }
            _ => {}
        }
        let response = self.send(request).await?;
        Ok((
            response.status(),
            response.into_body().collect().await?.to_bytes(),
        ))
    }

    /// The answer must have the size of the one that was checked in full, so errors cannot pass for speed.
    pub(crate) async fn ask_next(&mut self, size: usize) -> Result<()> {
        let (status, answer) = self
            .ask(NEXT_SERIAL.fetch_add(1, Ordering::Relaxed))
            .await?;
        if status != StatusCode::OK || answer.len() != size {
            let answer = String::from_utf8_lossy(&answer);
            return Err(format!("the answer changed under load: {status} {answer:.400}").into());
        }
        Ok(())
    }

    /// Gives a stream of server-sent events.
    pub(crate) async fn subscribe(mut self, query: &str) -> Result<Incoming> {
        let mut request = self.request.clone().map(|_| body(query));
        request
            .headers_mut()
            .insert(ACCEPT, HeaderValue::from_static("text/event-stream"));
        let response = self.send(request).await?;
        match response.status() {
            StatusCode::OK => Ok(response.into_body()),
            status => Err(format!("a subscription was refused: {status}").into()),
        }
    }

    async fn send(&mut self, request: Request<Full<Bytes>>) -> Result<Response<Incoming>> {
        self.sender.ready().await?;
        Ok(self.sender.send_request(request).await?)
    }
}

fn body(query: &str) -> Full<Bytes> {
    json!({"query": query}).to_string().into()
}
