//! Whose certificates a client believes, and what it says when it does not.

use rustls::{CertificateError, Error as TlsError};
use ureq::tls::{Certificate, RootCerts, TlsConfig};

use super::tls::{Pem, provider};

#[derive(Clone)]
pub struct Trust(pub(super) TlsConfig);

impl Trust {
    /// The authorities that Mozilla lists, which are compiled in.
    pub fn public() -> Trust {
        Trust::of(RootCerts::WebPki)
    }

    /// The authorities in one file, and no others.
    pub fn only(authorities: Pem) -> Result<Trust, String> {
        let certificates = authorities.certificates()?;
        Ok(Trust::of(certificates.iter().map(|der| Certificate::from_der(der).to_owned()).into()))
    }

    fn of(roots: RootCerts) -> Trust {
        let config = TlsConfig::builder().unversioned_rustls_crypto_provider(provider());
        Trust(config.root_certs(roots).build())
    }
}

/// What is wrong and what to do about it, if `error` comes from TLS.
pub(super) fn explain(error: &ureq::Error) -> Option<String> {
    let error = match error {
        ureq::Error::Rustls(error) => error,
        ureq::Error::Io(error) => error.get_ref()?.downcast_ref()?,
        _ => return None,
    };
    Some(match error {
        TlsError::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        ) => "its certificate is from an authority that is not trusted; if that is your own, name \
              its certificate with --ca"
            .into(),
        TlsError::InvalidCertificate(CertificateError::Other(cause))
            if cause.to_string().contains("CaUsedAsEndEntity") =>
        {
            "it presents an authority's certificate as its own; make one with \
             basicConstraints=CA:FALSE"
                .into()
        }
        TlsError::InvalidMessage(_) => "it does not speak TLS; try http://".into(),
        other => other.to_string(),
    })
}
