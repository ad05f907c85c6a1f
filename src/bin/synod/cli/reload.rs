//! What a node takes up without a restart: its keys, its certificate and the nodes' URLs.
//!
//! A certificate is renewed by a program that may know nothing of synod, so its files are watched.
//! The rest changes only on SIGHUP, because half a key file would still pass for a key.

use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use parking_lot::Mutex;

use super::arguments::{Common, Security};
use super::files;
use super::instance::Instance;
use super::output::failed;
use super::setup::{Keys, Setup};
use crate::app::{Connection, Error};
use crate::hosts::TlsFiles;
use crate::http::{Certificate, Pem, Tls};

const WATCH_INTERVAL: Duration = Duration::from_secs(1);

/// What the files of a certificate and its key held when they were read.
#[derive(Clone, PartialEq)]
struct Contents {
    files: TlsFiles,
    chain: Vec<u8>,
    key: Vec<u8>,
}

impl Contents {
    fn read(files: &TlsFiles) -> Result<Contents, Error> {
        let chain = files::read(&files.cert).map_err(Error::io("read tls_cert", &files.cert))?;
        let key = files::read(&files.key).map_err(Error::io("read tls_key", &files.key))?;
        Ok(Contents { files: files.clone(), chain, key })
    }

    fn parse(&self) -> Result<Certificate, Error> {
        let chain = Pem { path: &self.files.cert, bytes: &self.chain };
        Certificate::parse(chain, Pem { path: &self.files.key, bytes: &self.key }).map_err(failed)
    }
}

/// A node's certificate, which follows its files for as long as this lives.
pub struct WatchedCertificate {
    pub tls: Arc<Tls>,
    in_use: Arc<Mutex<Contents>>,
    _watching: mpsc::Sender<()>,
}

impl WatchedCertificate {
    pub fn load(node: &str, files: &TlsFiles) -> Result<WatchedCertificate, Error> {
        let contents = Contents::read(files)?;
        let (tls, in_use) = (Tls::new(contents.parse()?), Arc::new(Mutex::new(contents)));
        let (_watching, ended) = mpsc::channel();
        let (node, served, shared) = (node.to_owned(), tls.clone(), in_use.clone());
        thread::spawn(move || {
            let (mut last, mut reported) = (None, None);
            while ended.recv_timeout(WATCH_INTERVAL) == Err(RecvTimeoutError::Timeout) {
                let mut in_use = shared.lock();
                let found = Contents::read(&in_use.files);
                // The two files are written one after the other, so they must first come to rest.
                if last.replace(found.clone()).as_ref() != Some(&found) {
                    continue;
                }
                match found.and_then(|found| adopt(&served, &mut in_use, found, &node)) {
                    Ok(()) => reported = None,
                    Err(error) if reported.as_ref() == Some(&error) => {}
                    Err(error) => {
                        tracing::error!(node, "the old certificate stays in use: {error}");
                        reported = Some(error);
                    }
                }
            }
        });
        Ok(WatchedCertificate { tls, in_use, _watching })
    }
}

fn adopt(tls: &Tls, in_use: &mut Contents, found: Contents, node: &str) -> Result<(), Error> {
    if found != *in_use {
        tls.replace(found.parse()?);
        tracing::info!(node, file = %found.files.cert.display(), "a new certificate is in use");
        *in_use = found;
    }
    Ok(())
}

/// What SIGHUP acts on.
pub struct Reloader<'a> {
    pub common: &'a Common,
    pub security: &'a Security,
    pub instance: &'a Instance,
    pub keys: Keys,
    pub certificate: Option<&'a WatchedCertificate>,
}

impl Reloader<'_> {
    /// Reads the hosts file and the files that it names. If any is amiss, nothing changes.
    pub fn reload(&mut self) {
        let node = self.instance.service.name();
        match self.try_reload() {
            Ok(()) => tracing::info!(node, "reloaded the keys, the certificate and the URLs"),
            Err(error) => tracing::error!(node, "nothing was reloaded: {error}"),
        }
    }

    fn try_reload(&mut self) -> Result<(), Error> {
        let Instance { service, server, .. } = self.instance;
        let setup = Setup::load(service.name(), self.common)?;
        let keys = setup.keys(self.security)?;
        let contents = setup.own.tls.as_ref().map(Contents::read).transpose()?;
        contents.as_ref().map(Contents::parse).transpose()?;
        if contents.is_some() != self.certificate.is_some() {
            return Err(failed("turning HTTPS on or off takes a restart"));
        }
        if keys != self.keys {
            let key = keys.own.as_ref().ok_or(failed("running without a key takes a restart"))?;
            service.node().set_keys(key, &keys.also_accept)?;
            self.keys = keys;
        }
        if let Some((certificate, contents)) = self.certificate.zip(contents) {
            adopt(&certificate.tls, &mut certificate.in_use.lock(), contents, service.name())?;
        }
        service.set_urls(setup.urls(server.address()));
        Ok(())
    }
}
