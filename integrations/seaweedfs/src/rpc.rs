//! gRPC calls by their paths. Every wait for a peer has a limit.

use std::io;
use std::time::Duration;

use anyhow::{Result, anyhow};
use futures_util::Stream;
use hyper::Uri;
use hyper::http::uri::PathAndQuery;
use hyper_util::rt::TokioIo;
use prost::Message;
use rustls::pki_types::ServerName;
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;
use tonic::client::Grpc;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Request, Status, Streaming};
use tonic_prost::ProstCodec;

use crate::tls::Tls;

/// A master's list of volumes can be this long.
const MOST_REPLY_BYTES: usize = 1 << 30;
/// A peer that does not answer a ping for this long is given up, even in a call that may take hours.
pub const PING: Duration = Duration::from_secs(15);

/// How to reach the cluster's servers and the agents.
#[derive(Clone)]
pub struct Network {
    pub cluster_tls: Option<Tls>,
    pub agent_tls: Tls,
    pub agent_port_offset: u16,
    /// The silence after which a peer counts as stalled.
    pub timeout: Duration,
}

/// The shards are not what they should be, so trying on another server would not help.
#[derive(Debug)]
pub struct Damaged(pub String);

impl std::fmt::Display for Damaged {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Damaged {}

pub fn to_status(error: anyhow::Error) -> Status {
    let is_damage = error.is::<Damaged>();
    let code = if is_damage {
        Code::DataLoss
    } else {
        Code::Aborted
    };
    Status::new(code, format!("{error:#}"))
}

fn from_status(status: Status) -> anyhow::Error {
    if status.code() == Code::DataLoss {
        return Damaged(status.message().into()).into();
    }
    // A failure of the connection says why only in its last cause.
    let error = anyhow::Error::new(status.clone());
    match error.chain().skip(1).last() {
        Some(cause)
            if cause
                .downcast_ref()
                .is_some_and(|it: &io::Error| it.kind() == io::ErrorKind::UnexpectedEof) =>
        {
            anyhow!("it hung up")
        }
        Some(cause) => anyhow!("{cause}"),
        None => anyhow!("{}", status.message()),
    }
}

/// Runs a call, unless it takes longer than `limit`.
async fn within<T>(limit: Duration, call: impl Future<Output = Result<T, Status>>) -> Result<T> {
    match tokio::time::timeout(limit, call).await {
        Ok(outcome) => outcome.map_err(from_status),
        Err(_) => Err(anyhow!("no answer within {limit:?}")),
    }
}

/// A connection that is made when it is first needed, and again after a failure.
#[derive(Clone)]
pub struct Client {
    channel: Channel,
    pub timeout: Duration,
}

impl Client {
    pub fn new(host_and_port: &str, tls: Option<&Tls>, timeout: Duration) -> Result<Self> {
        let endpoint = Endpoint::from_shared(format!("http://{host_and_port}"))?
            .connect_timeout(timeout)
            // SeaweedFS hangs up on a client that pings more often than every 20 seconds.
            .http2_keep_alive_interval(2 * PING)
            .keep_alive_timeout(PING)
            .max_frame_size(1 << 18);
        let Some(tls) = tls else {
            let channel = endpoint.connect_lazy();
            return Ok(Self { channel, timeout });
        };
        let (tls, peer) = (tls.clone(), host_and_port.to_owned());
        let connect = move |_: Uri| {
            let (tls, peer) = (tls.current(), peer.clone());
            async move {
                let connector = TlsConnector::from(tls?.client);
                let stream = TcpStream::connect(peer).await?;
                stream.set_nodelay(true)?;
                let name = ServerName::from(stream.peer_addr()?.ip());
                anyhow::Ok(TokioIo::new(connector.connect(name, stream).await?))
            }
        };
        let channel = endpoint.connect_with_connector_lazy(tower::service_fn(connect));
        Ok(Self { channel, timeout })
    }

    /// The same connection, for calls that may take `timeout`.
    pub fn patient(&self, timeout: Duration) -> Self {
        let channel = self.channel.clone();
        Self { channel, timeout }
    }

    async fn ready(&self) -> Result<Grpc<Channel>, Status> {
        let mut grpc = Grpc::new(self.channel.clone()).max_decoding_message_size(MOST_REPLY_BYTES);
        let ready = grpc.ready().await;
        ready.map_err(|error| Status::from_error(error.into()))?;
        Ok(grpc)
    }

    pub async fn call<Q, R>(&self, path: &'static str, request: Q) -> Result<R>
    where
        Q: Message + 'static,
        R: Message + Default + 'static,
    {
        self.send(path, futures_util::stream::iter([request])).await
    }

    /// A call with a stream of requests.
    pub async fn send<Q, R>(
        &self,
        path: &'static str,
        requests: impl Stream<Item = Q> + Send + 'static,
    ) -> Result<R>
    where
        Q: Message + 'static,
        R: Message + Default + 'static,
    {
        let (path, requests) = (PathAndQuery::from_static(path), Request::new(requests));
        within(self.timeout, async {
            let mut grpc = self.ready().await?;
            let reply = grpc.client_streaming(requests, path, ProstCodec::default());
            Ok(reply.await?.into_inner())
        })
        .await
    }

    /// A call with a stream of replies. The limit on time holds for each.
    pub async fn receive<Q, R>(&self, path: &'static str, request: Q) -> Result<Replies<R>>
    where
        Q: Message + 'static,
        R: Message + Default + 'static,
    {
        let (path, request) = (PathAndQuery::from_static(path), Request::new(request));
        within(self.timeout, async {
            let mut grpc = self.ready().await?;
            let replies = grpc.server_streaming(request, path, ProstCodec::default());
            Ok(Replies(replies.await?.into_inner(), self.timeout))
        })
        .await
    }
}

/// Dropping this cancels the call.
pub struct Replies<R>(Streaming<R>, Duration);

impl<R> Replies<R> {
    pub async fn next(&mut self) -> Result<Option<R>> {
        within(self.1, self.0.message()).await
    }
}
