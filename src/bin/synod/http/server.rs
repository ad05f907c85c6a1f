//! The thread that serves HTTP.

use std::io;
use std::net::{self, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use futures_util::future::OptionFuture;
use socket2::SockRef;
use tokio::net::TcpListener;
use tokio::runtime;
use tokio::sync::{oneshot, watch};
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::api::Api;
use super::auth::{AuthenticatedRouter, Tokens};
use super::connection;
use super::public::Site;
use super::router::router;
use super::tls::Tls;
use crate::app::Service;
use crate::hosts::Url;

/// How long requests that are under way may take to finish when the server stops.
const GRACE: Duration = Duration::from_secs(1);
/// Connections that may wait to be accepted. The standard library's 128 is too few for a crowd that
/// arrives at once, and those left out would try again only a second later.
const BACKLOG: i32 = 4096;
/// Threads for work that blocks, such as a backup.
const MAX_BLOCKING_THREADS: usize = 8;

/// A running HTTP server. Dropping it stops it.
pub struct Server {
    address: SocketAddr,
    local_address: SocketAddr,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Server {
    /// Serves `service` to the clients of `listener` who present `token`.
    ///
    /// With `tls` it also listens on a free port of loopback, without. Commands on this host use
    /// that, since the certificate is for a public name, and may be the very thing that is amiss.
    pub fn start(
        listener: net::TcpListener,
        tls: Option<Arc<Tls>>,
        service: Service,
        token: &str,
    ) -> io::Result<Server> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .max_blocking_threads(MAX_BLOCKING_THREADS)
            .build()?;
        let register = |listener: net::TcpListener| {
            SockRef::from(&listener).listen(BACKLOG)?;
            listener.set_nonblocking(true)?;
            let _context = runtime.enter();
            TcpListener::from_std(listener)
        };
        let address = listener.local_addr()?;
        let local = tls.is_some().then(|| net::TcpListener::bind((Ipv4Addr::LOCALHOST, 0)));
        let local = local.transpose()?.map(register).transpose()?;
        let local_address =
            local.as_ref().map_or(Ok(on_loopback(address)), |it| it.local_addr())?;
        let main = Port { listener: register(listener)?, tls: tls.map(Tls::acceptor) };
        let local = local.map(|listener| Port { listener, tls: None });

        let tokens = Tokens::new(token);
        let (stop, stopped) = oneshot::channel();
        let thread = thread::Builder::new().name("synod-http".to_owned()).spawn(move || {
            runtime.block_on(serve(main, local, service, tokens, stopped));
            runtime.shutdown_timeout(GRACE);
        })?;
        Ok(Server { address, local_address, running: Some((stop, thread)) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where a client on this host reaches it without TLS.
    pub fn local_address(&self) -> SocketAddr {
        self.local_address
    }
}

struct Port {
    listener: TcpListener,
    tls: Option<TlsAcceptor>,
}

fn on_loopback(mut address: SocketAddr) -> SocketAddr {
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        });
    }
    address
}

/// A link to the web page that signs its reader in. The token is in the fragment, which a browser
/// never sends, so no proxy can log it.
pub fn sign_in_link(url: &Url, token: &str) -> String {
    format!("{url}#token={}", super::client::escape(token))
}

impl Drop for Server {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // A panic on that thread has been reported already.
            let _ = thread.join();
        }
    }
}

async fn serve(
    main: Port,
    local: Option<Port>,
    service: Service,
    tokens: Tokens,
    stopped: oneshot::Receiver<()>,
) {
    let stopping = watch::Sender::new(false);
    let api = Api::new(service.clone(), &tokens, stopping.subscribe());
    let router = AuthenticatedRouter::new(tokens, service.clone(), router(api));
    let site = Site { router, service };
    let accept = |Port { listener, tls }| {
        connection::accept(listener, tls, site.clone(), stopping.subscribe())
    };
    tokio::select! {
        () = accept(main) => {}
        Some(()) = OptionFuture::from(local.map(accept)) => {}
        _ = stopped => {}
    }
    stopping.send_replace(true);
    // Every connection holds a receiver. Those that are left after this are cut off.
    let _ = timeout(GRACE, stopping.closed()).await;
}
