//! A running node together with its HTTP server.

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, TcpListener};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use synod::Stop;

use super::files;
use super::output::failed;
use crate::app::{Connection, Error, Service, Urls};
use crate::hosts::Url;
use crate::http::{self, Server, Tls};

pub struct Instance {
    pub service: Service,
    pub server: Server,
    token: String,
    directory: PathBuf,
}

impl Instance {
    /// Serves a node that has started, and so holds the lock on `directory`. `urls` is given the
    /// address that it listens at, since the port may be any free one.
    pub fn serve(
        service: Service,
        directory: &Path,
        http: SocketAddr,
        tls: Option<Arc<Tls>>,
        urls: impl FnOnce(SocketAddr) -> Urls,
    ) -> Result<Instance, Error> {
        let refused = |cause: io::Error| {
            let cause = match cause.kind() {
                ErrorKind::AddrInUse => "the port is in use".into(),
                ErrorKind::AddrNotAvailable => "no interface here has that address".into(),
                _ => cause.to_string(),
            };
            failed(format!("cannot listen on {http} for HTTP: {cause}"))
        };
        // The token comes first, so that whoever finds the port open can read it.
        let token = files::ensure_token(directory)?;
        let listener = TcpListener::bind(http).map_err(refused)?;
        service.set_urls(urls(listener.local_addr().map_err(refused)?));
        let server = Server::start(listener, tls, service.clone(), &token).map_err(refused)?;
        files::note_address(directory, service.name(), server.local_address())?;
        Ok(Instance { service, server, token, directory: directory.into() })
    }

    pub fn sign_in_link(&self) -> String {
        sign_in_link(self.service.urls().own.as_ref(), self.server.local_address(), &self.token)
    }

    /// Lets requests in flight finish, then stops the node cleanly, unless it has stopped already.
    pub fn stop(self) -> Stop {
        files::forget_address(&self.directory);
        drop(self.server);
        self.service.node().shutdown().err().unwrap_or(Stop::Shutdown)
    }
}

/// The link for somebody at the node's own machine. Its `public` URL is used if that leads through
/// TLS or a proxy, and otherwise the `local` address, which no firewall or NAT stands before.
pub fn sign_in_link(public: Option<&Url>, local: SocketAddr, token: &str) -> String {
    let is_same_port = |url: &Url| url.to_string().ends_with(&format!(":{}/", local.port()));
    let public = public.filter(|url| url.is_secure || !is_same_port(url));
    http::sign_in_link(public.unwrap_or(&Url::plain(local)), token)
}
