//! The certificate that a node presents, which can be replaced while it runs.

use std::path::Path;
use std::sync::Arc;

use parking_lot::RwLock;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;
use rustls::{InconsistentKeys, ServerConfig};
use tokio_rustls::TlsAcceptor;

/// A PEM file that has been read.
#[derive(Clone, Copy)]
pub struct Pem<'a> {
    pub path: &'a Path,
    pub bytes: &'a [u8],
}

impl Pem<'_> {
    /// Its certificates, of which there is at least one.
    pub(super) fn certificates(self) -> Result<Vec<CertificateDer<'static>>, String> {
        let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.text()).collect();
        let wanted = "certificate, which begins with -----BEGIN CERTIFICATE-----";
        match found {
            Ok(found) if found.is_empty() => Err(self.lacks(wanted, pem::Error::NoItemsFound)),
            found => found.map_err(|error| self.lacks(wanted, error)),
        }
    }

    fn text(&self) -> &[u8] {
        self.bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(self.bytes)
    }

    fn lacks(&self, wanted: &str, error: pem::Error) -> String {
        match error {
            pem::Error::NoItemsFound => format!("{} holds no {wanted}", self.path.display()),
            // The library's own words quote the file, which may hold a key.
            _ => format!("{} is cut short, or is not in the PEM format", self.path.display()),
        }
    }
}

/// A chain of certificates, with the key of its first.
pub struct Certificate(CertifiedKey);

impl Certificate {
    pub fn parse(chain: Pem, key: Pem) -> Result<Certificate, String> {
        let (certificates, chain_path) = (chain.certificates()?, chain.path.display());
        let secret = PrivateKeyDer::from_pem_slice(key.text())
            .map_err(|error| key.lacks("private key that is free of a passphrase", error))?;
        let key_path = key.path.display();
        match CertifiedKey::from_der(certificates, secret, &provider()) {
            Ok(certified) => Ok(Certificate(certified)),
            Err(rustls::Error::InconsistentKeys(InconsistentKeys::KeyMismatch)) => Err(format!(
                "{key_path} is not the key of the first certificate in {chain_path}; the node's \
                 own certificate goes before those of its issuers"
            )),
            Err(error) => Err(format!("cannot use {chain_path} with {key_path}: {error}")),
        }
    }
}

/// The certificate in use. Open connections keep the one that they began with.
#[derive(Debug)]
pub struct Tls(RwLock<Arc<CertifiedKey>>);

impl Tls {
    pub fn new(certificate: Certificate) -> Arc<Tls> {
        Arc::new(Tls(RwLock::new(Arc::new(certificate.0))))
    }

    pub fn replace(&self, certificate: Certificate) {
        *self.0.write() = Arc::new(certificate.0);
    }

    pub(super) fn acceptor(self: Arc<Tls>) -> TlsAcceptor {
        let mut config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .expect("ring has ciphers for TLS 1.2 and 1.3")
            .with_no_client_auth()
            .with_cert_resolver(self);
        config.alpn_protocols = ["h2", "http/1.1", "http/1.0"].map(Vec::from).into();
        Arc::new(config).into()
    }
}

impl ResolvesServerCert for Tls {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        Some(self.0.read().clone())
    }
}

/// ring seals the datagrams already. The other provider would add a second library in C.
#[expect(deprecated, reason = "ring has no post-quantum key exchange, as docs/security.md says")]
pub(super) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}
