//! Mutual TLS, with the cluster's certificates or with ones that follow from the key file.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use rcgen::{BasicConstraints, CertificateParams, DnType, IsCa, Issuer, KeyPair};
use ring::hmac;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{ClientConfig, DigitallySignedStruct, RootCertStore, ServerConfig, SignatureScheme};

const LEAST_SECRET_BYTES: usize = 32;
/// What comes before the seed in the PKCS #8 form of an Ed25519 key (RFC 8410).
const ED25519_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";

/// One identity for both ends of a connection, and whom it trusts.
#[derive(Clone)]
pub struct Tls {
    pub client: Arc<ClientConfig>,
    pub server: Arc<ServerConfig>,
    certificate: CertificateDer<'static>,
    /// The authority, the certificate and its key, if it is from those files.
    files: Option<[PathBuf; 3]>,
}

impl Tls {
    /// Everyone with the same secret gets the same authority, and a certificate from it.
    pub fn from_key_file(path: &Path) -> Result<Self> {
        let about = || format!("the key file {}", path.display());
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {}", about()))?;
        ensure!(
            bytes.len() >= LEAST_SECRET_BYTES,
            "{} has {} bytes, and needs at least {LEAST_SECRET_BYTES}",
            about(),
            bytes.len()
        );
        let secret = hmac::Key::new(hmac::HMAC_SHA256, &bytes);
        let derive = |name: &str| -> Result<_> {
            let seed = hmac::sign(&secret, name.as_bytes());
            let key = PrivatePkcs8KeyDer::from([ED25519_PREFIX, seed.as_ref()].concat());
            let pair = KeyPair::from_pkcs8_der_and_sign_algo(&key, &rcgen::PKCS_ED25519)?;
            let mut params = CertificateParams::default();
            params.distinguished_name.push(DnType::CommonName, name);
            Ok((params, pair, key))
        };
        let (mut authority, authority_pair, _) = derive("regrow-seaweedfs authority")?;
        authority.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        let root = authority.self_signed(&authority_pair)?;
        let (member, pair, key) = derive("regrow-seaweedfs member")?;
        let member = member.signed_by(&pair, &Issuer::new(authority, authority_pair))?;
        Self::new(vec![root.into()], vec![member.into()], key.into())
    }

    /// From the PEM files that the cluster's `security.toml` names.
    pub fn from_pem_files(authority: &Path, certificate: &Path, key: &Path) -> Result<Self> {
        let certificates = |path: &Path| {
            let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
            let all: Vec<_> = all.with_context(|| format!("cannot read {}", path.display()))?;
            ensure!(!all.is_empty(), "{} has no certificate", path.display());
            Ok(all)
        };
        let private = PrivateKeyDer::from_pem_file(key)
            .with_context(|| format!("cannot read a private key from {}", key.display()))?;
        let tls = Self::new(
            certificates(authority)?,
            certificates(certificate)?,
            private,
        );
        Ok(Self {
            files: Some([authority, certificate, key].map(Path::to_owned)),
            ..tls.with_context(|| format!("cannot use {}", certificate.display()))?
        })
    }

    /// For a new connection, so that renewed certificates take effect as they do in the servers.
    pub fn current(&self) -> Result<Self> {
        match &self.files {
            Some([authority, certificate, key]) => {
                Self::from_pem_files(authority, certificate, key)
            }
            None => Ok(self.clone()),
        }
    }

    /// A volume server may admit only some names from its authority, and does not say which. An agent
    /// knows of one: its own. So that is the only one that it admits.
    pub fn has_name_of(&self, peer: &CertificateDer) -> bool {
        let name = |it| webpki::EndEntityCert::try_from(it).map(|it| it.subject().to_vec());
        name(peer).is_ok_and(|peer| name(&self.certificate) == Ok(peer))
    }

    fn new(
        authorities: Vec<CertificateDer<'static>>,
        chain: Vec<CertificateDer<'static>>,
        key: PrivateKeyDer<'static>,
    ) -> Result<Self> {
        let mut roots = RootCertStore::empty();
        authorities.into_iter().try_for_each(|it| roots.add(it))?;
        let (roots, certificate) = (Arc::new(roots), chain[0].clone());
        #[expect(
            deprecated,
            reason = "the other provider can need more than cargo to build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let verifier = AnyName {
            roots: roots.clone(),
            algorithms: provider.signature_verification_algorithms,
        };
        let mut client = ClientConfig::builder_with_provider(provider.clone())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_client_auth_cert(chain.clone(), key.clone_key())?;
        let members = WebPkiClientVerifier::builder_with_provider(roots, provider.clone());
        let mut server = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(members.build()?)
            .with_single_cert(chain, key)?;
        client.alpn_protocols = vec![b"h2".to_vec()];
        server.alpn_protocols = client.alpn_protocols.clone();
        Ok(Self {
            client: Arc::new(client),
            server: Arc::new(server),
            certificate,
            files: None,
        })
    }
}

/// Accepts whoever has a certificate from the authority, as SeaweedFS does: its certificates name
/// roles, and not hosts.
#[derive(Debug)]
struct AnyName {
    roots: Arc<RootCertStore>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer,
        intermediates: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        rustls::client::verify_server_cert_signed_by_trust_anchor(
            &ParsedCertificate::try_from(certificate)?,
            &self.roots,
            intermediates,
            now,
            self.algorithms.all,
        )?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
