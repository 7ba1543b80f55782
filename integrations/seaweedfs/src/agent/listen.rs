//! Lets in those who hold the key or share the agent's name, and bounds what they can ask at once.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use hyper::body::Incoming;
use hyper::server::conn::http2;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use prost::Message;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OnceCell, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::ReceiverStream;
use tonic::body::Body;
use tonic::server::Grpc;
use tonic::{Request, Response, Status};
use tonic_prost::ProstCodec;

use super::Agent;
use crate::protocol::{FETCH, GATHER, INSTALL, LEND, READ, REBUILD, STATUS, SURVEY};
use crate::rpc::{PING, to_status};

/// Past this, the oldest handshake gives way, so idle strangers cannot keep members out.
const MOST_HANDSHAKES: usize = 128;
const HANDSHAKE_TIME: Duration = Duration::from_secs(10);
const MOST_CONNECTIONS: usize = 128;
const MOST_CALLS_PER_CONNECTION: u32 = 8;
/// For how long the folders are taken to be the server's, while nothing is scrubbed or repaired.
const PROOF_LASTS: Duration = Duration::from_secs(600);
const SHORT_REQUEST_BYTES: usize = 16 << 10;
/// For requests that list a volume's deleted needles, at up to 10 bytes each.
const LONG_REQUEST_BYTES: usize = 64 << 20;

/// How many calls of a kind are served at once, and how long their requests may be. Others wait, and
/// their requests are not read meanwhile.
struct Turns(Arc<Semaphore>, usize);

struct Service {
    agent: Arc<Agent>,
    connections: Arc<Semaphore>,
    statuses: Turns,
    reads: Turns,
    /// These wait for other agents' reads. If they shared turns, two agents could wait for each other.
    gathers: Turns,
    surveys: Turns,
    rebuilds: Turns,
    installs: Turns,
}

pub async fn listen(agent: Arc<Agent>, address: &str) -> Result<Infallible> {
    let listener = TcpListener::bind(address).await;
    let listener = listener.with_context(|| format!("cannot listen on {address}"))?;
    // Only now is it sure that no other agent of this server is using them.
    agent.store.remove_leftovers()?;
    eprintln!("listening on {}", listener.local_addr()?);
    let turns = |count, bytes| Turns(Arc::new(Semaphore::new(count)), bytes);
    let service = Arc::new(Service {
        agent,
        connections: Arc::new(Semaphore::new(MOST_CONNECTIONS)),
        statuses: turns(4, SHORT_REQUEST_BYTES),
        reads: turns(8, SHORT_REQUEST_BYTES),
        gathers: turns(8, SHORT_REQUEST_BYTES),
        surveys: turns(2, LONG_REQUEST_BYTES),
        rebuilds: turns(4, LONG_REQUEST_BYTES),
        installs: turns(2, LONG_REQUEST_BYTES),
    });
    let first = service.clone();
    tokio::spawn(async move {
        let store = &first.agent.store;
        let usable = async {
            first
                .check(true)
                .await
                .and(store.disks(&store.server.status().await?).map(drop))
        };
        if let Err(error) = usable.await {
            eprintln!("warning: for now no shard can be repaired on this server: {error:#}");
        }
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
        let tls = self.agent.network.agent_tls.current()?;
        let acceptor = TlsAcceptor::from(tls.server.clone());
        let stream = timeout(HANDSHAKE_TIME, acceptor.accept(stream)).await??;
        let chain = stream.get_ref().1.peer_certificates();
        let is_member = chain
            .and_then(<[_]>::first)
            .is_some_and(|it| tls.has_name_of(it));
        let turn = self.connections.clone().try_acquire_owned()?;
        let admitted = Arc::new(OnceCell::new());
        let calls = hyper::service::service_fn(move |request| {
            let (service, admitted) = (self.clone(), admitted.clone());
            async move {
                let admitted = admitted.get_or_try_init(|| service.check(is_member)).await;
                Ok::<_, Infallible>(match admitted {
                    Ok(()) => service.route(request).await,
                    Err(error) => to_status(error).into_http(),
                })
            }
        });
        let connection = http2::Builder::new(TokioExecutor::new())
            .timer(TokioTimer::new())
            .keep_alive_interval(PING)
            .keep_alive_timeout(PING)
            .max_concurrent_streams(MOST_CALLS_PER_CONNECTION)
            .serve_connection(TokioIo::new(stream), calls);
        // A stranger is told why it is refused, but cannot keep a member's place.
        let stay = if is_member {
            Duration::MAX
        } else {
            Duration::from_secs(1)
        };
        tokio::spawn(async move { (timeout(stay, connection).await, drop(turn)) });
        Ok(())
    }

    /// The agent reads the server's files, so it serves nobody unless the server admits the agent.
    async fn check(&self, is_member: bool) -> Result<()> {
        ensure!(
            is_member,
            "the agent admits only certificates with the subject of its own; use one subject for all \
             agents and commands, or give them --key-file"
        );
        let store = &self.agent.store;
        let reached = async {
            store
                .server
                .status()
                .await
                .and(store.prove_folders(PROOF_LASTS).await)
        };
        reached
            .await
            .context("the agent cannot reach its volume server")
    }

    async fn route(&self, request: hyper::Request<Incoming>) -> hyper::Response<Body> {
        let agent = &self.agent;
        match request.uri().path() {
            STATUS => unary(request, &self.statuses, |it| agent.store.status(it)).await,
            SURVEY => unary(request, &self.surveys, |it| agent.survey(it)).await,
            READ => unary(request, &self.reads, |read| agent.help(read)).await,
            GATHER => unary(request, &self.gathers, |it| agent.gather(it)).await,
            LEND => unary(request, &self.reads, |lend| agent.lend(lend)).await,
            FETCH => unary(request, &self.reads, |fetch| agent.fetch(fetch)).await,
            INSTALL => unary(request, &self.installs, |it| agent.clone().install(it)).await,
            REBUILD => {
                let mut turn = self.rebuilds.0.clone().acquire_owned().await.ok();
                let start = |request: Request<_>| {
                    let ((progress, replies), turn) = (mpsc::channel(2), turn.take());
                    let work = agent.clone().rebuild(request.into_inner(), progress);
                    tokio::spawn(async move { (work.await, drop(turn)) });
                    std::future::ready(Ok(Response::new(ReceiverStream::new(replies))))
                };
                let mut grpc = grpc(&self.rebuilds);
                grpc.server_streaming(tower::service_fn(start), request)
                    .await
            }
            _ => Status::unimplemented("this agent is of another release").into_http(),
        }
    }
}

fn grpc<R, Q>(turns: &Turns) -> Grpc<ProstCodec<R, Q>>
where
    Q: Message + Default + 'static,
    R: Message + 'static,
{
    Grpc::new(ProstCodec::default()).max_decoding_message_size(turns.1)
}

async fn unary<Q, R, F>(
    request: hyper::Request<Incoming>,
    turns: &Turns,
    work: impl Fn(Q) -> F,
) -> hyper::Response<Body>
where
    Q: Message + Default + 'static,
    R: Message + 'static,
    F: Future<Output = Result<R>>,
{
    let _turn = turns.0.acquire().await;
    let serve = |request: Request<Q>| async {
        let reply = work(request.into_inner()).await;
        reply.map(Response::new).map_err(to_status)
    };
    grpc(turns).unary(tower::service_fn(serve), request).await
}
