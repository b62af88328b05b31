//! The lab's HTTP routes: the page's files, `GET /start` and `POST /play`.

use std::{convert::Infallible, sync::Arc, time::Duration};

use bytes::Bytes;
use http_body_util::{BodyExt, Full, Limited};
use hyper::{
    Method, Request, StatusCode,
    body::Incoming,
    header::{CONTENT_SECURITY_POLICY, CONTENT_TYPE, HeaderValue},
    server::conn::http1,
    service::service_fn,
};
use hyper_util::rt::TokioIo;
use mydynamo::unstable::{PAGE_POLICY, VERSION_CSS, VERSION_JS, check_same_site, protect_response};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{Lab, bounds::read_script, view};
use crate::picture;

const MOST_BODY_KIB: usize = 64;

const HTML: &str = "text/html; charset=utf-8";
const CSS: &str = "text/css; charset=utf-8";
const JS: &str = "text/javascript; charset=utf-8";
const FILES: &[(&str, &str, &str)] = &[
    ("/", HTML, include_str!("page/index.html")),
    ("/style.css", CSS, include_str!("page/style.css")),
    ("/diagram.css", CSS, picture::STYLE),
    ("/version.css", CSS, VERSION_CSS),
    ("/version.js", JS, VERSION_JS),
    ("/main.js", JS, include_str!("page/main.js")),
    ("/network.js", JS, include_str!("page/network.js")),
    ("/panels.js", JS, include_str!("page/panels.js")),
    ("/steps.js", JS, include_str!("page/steps.js")),
];

type Response = hyper::Response<Full<Bytes>>;
type Refusal = (StatusCode, String);

/// The body of `POST /play`.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase", deny_unknown_fields)]
struct Play {
    script: String,
    /// How many of its steps to play. The default is all.
    played: Option<usize>,
    /// Asks for the first reply that the grader would object to.
    #[serde(default)]
    is_judged: bool,
}

pub async fn serve(listener: TcpListener, lab: Lab) -> Infallible {
    let lab = Arc::new(lab);
    loop {
        let Ok((socket, _)) = listener.accept().await else {
            // Out of files, most likely, until a connection ends.
            tokio::time::sleep(Duration::from_millis(10)).await;
            continue;
        };
        let lab = lab.clone();
        let service = service_fn(move |request| respond(lab.clone(), request));
        tokio::spawn(http1::Builder::new().serve_connection(TokioIo::new(socket), service));
    }
}

async fn respond(lab: Arc<Lab>, request: Request<Incoming>) -> Result<Response, Infallible> {
    let mut response = match route(&lab, request).await {
        Ok(response) => response,
        Err((status, cause)) => json_response(status, &json!({ "error": cause })),
    };
    protect_response(response.headers_mut());
    Ok(response)
}

async fn route(lab: &Lab, request: Request<Incoming>) -> Result<Response, Refusal> {
    let path = request.uri().path();
    check_same_site(request.headers(), path, "localhost:0")
        .map_err(|error| (StatusCode::FORBIDDEN, error.to_string()))?;
    let file = FILES.iter().find(|(name, ..)| *name == path);
    match (request.method(), path, file) {
        (&Method::GET, _, Some((_, kind, text))) => {
            let mut response = response(kind, Bytes::from_static(text.as_bytes()));
            let policy = HeaderValue::from_static(PAGE_POLICY);
            response.headers_mut().insert(CONTENT_SECURITY_POLICY, policy);
            Ok(response)
        }
        (&Method::GET, "/start", _) => {
            let replay = lab.replay.as_ref().map(ToString::to_string);
            Ok(json_response(StatusCode::OK, &json!({ "subject": lab.subject, "replay": replay })))
        }
        (&Method::POST, "/play", _) => play(lab, request.into_body()).await,
        _ => Err((StatusCode::NOT_FOUND, "the lab has no such page".into())),
    }
}

async fn play(lab: &Lab, body: Incoming) -> Result<Response, Refusal> {
    let body = Limited::new(body, MOST_BODY_KIB << 10).collect().await.map_err(|_| {
        (
            StatusCode::PAYLOAD_TOO_LARGE,
            format!("the lab takes at most {MOST_BODY_KIB} KiB of steps"),
        )
    })?;
    let bad = |cause: String| (StatusCode::BAD_REQUEST, cause);
    let Play { script, played, is_judged } =
        serde_json::from_slice(&body.to_bytes()).map_err(|error| bad(error.to_string()))?;
    let script = read_script(&script).map_err(bad)?;
    let played = played.unwrap_or(usize::MAX).min(script.steps.len());
    let beginning = script.with_steps(script.steps[..played].to_vec());

    // Good steps stay on the page even if the nodes fail, to be tried again once they are mended.
    let mut answer = json!({ "script": view::of_script(&script), "played": played });
    match lab.play(&beginning).await {
        Ok(snapshot) => answer["snapshot"] = view::of_snapshot(&snapshot, &beginning, is_judged),
        Err(cause) => answer["failure"] = cause.into(),
    }
    Ok(json_response(StatusCode::OK, &answer))
}

fn json_response(status: StatusCode, body: &Value) -> Response {
    let mut response = response("application/json", body.to_string().into());
    *response.status_mut() = status;
    response
}

fn response(kind: &'static str, body: Bytes) -> Response {
    let mut response = Response::new(Full::new(body));
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
