//! Lets in those who hold the key, and bounds what they can ask at once.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use prost::Message;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::server::Grpc;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use super::Agent;
use crate::protocol::{FETCH, INSTALL, READ, REBUILD, STATUS};
use crate::rpc::{PING, to_status};

/// Past this, the oldest handshake gives way, so idle strangers cannot keep members out.
const MOST_HANDSHAKES: usize = 128;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const MOST_CONNECTIONS: usize = 64;
const MOST_CALLS_PER_CONNECTION: u32 = 8;
const MOST_REQUEST_BYTES: usize = 16 << 10;
const MOST_READS: usize = 8;
/// How long a call waits for its turn.
const QUEUE_TIME: Duration = Duration::from_secs(20);

/// The turns for each kind of call.
struct Service {
    agent: Arc<Agent>,
    connections: Arc<Semaphore>,
    reads: Arc<Semaphore>,
    rebuilds: Arc<Semaphore>,
    installs: Arc<Semaphore>,
}

pub async fn listen(agent: Arc<Agent>, address: &str) -> Result<Infallible> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    // Only now is it sure that no other agent of this server is using them.
    agent.store.remove_leftovers()?;
    eprintln!("listening on {}", listener.local_addr()?);
    let turns = |count| Arc::new(Semaphore::new(count));
    let service = Arc::new(Service {
        agent,
        connections: turns(MOST_CONNECTIONS),
        reads: turns(MOST_READS),
        rebuilds: turns(1),
        installs: turns(1),
    });
    let (mut tasks, mut handshakes) = (JoinSet::new(), Vec::<tokio::task::AbortHandle>::new());
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of file descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        while tasks.try_join_next().is_some() {}
        handshakes.retain(|it| !it.is_finished());
        if handshakes.len() >= MOST_HANDSHAKES {
            handshakes.remove(0).abort();
        }
        handshakes.push(tasks.spawn(service.clone().admit(stream)));
    }
}

impl Service {
    async fn admit(self: Arc<Self>, stream: TcpStream) -> Result<()> {
        stream.set_nodelay(true)?;
        let acceptor = TlsAcceptor::from(self.agent.network.agent_tls.server.clone());
        let stream = timeout(HANDSHAKE_TIME, acceptor.accept(stream)).await??;
        let turn = self.connections.clone().try_acquire_owned()?;
        let calls = hyper::service::service_fn(move |request| {
            let service = self.clone();
            async move { Ok::<_, Infallible>(service.route(request).await) }
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING)
            .keep_alive_timeout(PING)
            .max_concurrent_streams(MOST_CALLS_PER_CONNECTION)
            .serve_connection(TokioIo::new(stream), calls);
        tokio::spawn(async move { (connection.await, drop(turn)) });
        Ok(())
    }

    async fn route(&self, request: hyper::Request<Incoming>) -> hyper::Response<Body> {
        let agent = &self.agent;
        match request.uri().path() {
            STATUS => unary(request, &self.reads, |()| agent.store.status()).await,
            READ => unary(request, &self.reads, |read| agent.help(read)).await,
            FETCH => unary(request, &self.reads, |fetch| agent.fetch(fetch)).await,
            INSTALL => unary(request, &self.installs, |it| agent.install(it)).await,
            REBUILD => {
                let start = |request: Request<_>| async {
                    let turn = wait_for_turn(&self.rebuilds).await?;
                    let (progress, replies) = mpsc::channel(2);
                    let work = agent.clone().rebuild(request.into_inner(), progress);
                    tokio::spawn(async move { (work.await, drop(turn)) });
                    Ok(Response::new(ReceiverStream::new(replies)))
                };
                grpc()
                    .server_streaming(tower::service_fn(start), request)
                    .await
            }
            _ => Status::unimplemented("this agent is of an older release").into_http(),
        }
    }
}

fn grpc<R, Q>() -> Grpc<ProstCodec<R, Q>>
where
    Q: Message + Default + 'static,
    R: Message + 'static,
{
    Grpc::new(ProstCodec::default()).max_decoding_message_size(MOST_REQUEST_BYTES)
}

async fn wait_for_turn(turns: &Arc<Semaphore>) -> Result<OwnedSemaphorePermit, Status> {
    let turn = timeout(QUEUE_TIME, turns.clone().acquire_owned()).await;
    let turn = turn.ok().and_then(Result::ok);
    turn.ok_or_else(|| Status::resource_exhausted("the agent is busy"))
}

async fn unary<Q, R, F>(
    request: hyper::Request<Incoming>,
    turns: &Arc<Semaphore>,
    work: impl Fn(Q) -> F,
) -> hyper::Response<Body>
where
    Q: Message + Default + 'static,
    R: Message + 'static,
    F: Future<Output = Result<R>>,
{
    let serve = |request: Request<Q>| async {
        let _turn = wait_for_turn(turns).await?;
        let reply = work(request.into_inner()).await;
        reply.map(Response::new).map_err(to_status)
    };
    grpc().unary(tower::service_fn(serve), request).await
}
