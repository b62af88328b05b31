//! The lab's HTTP routes: the page's files, `GET /start`, `POST /open` and `POST /play`.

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
use mydynamo::unstable::{PAGE_POLICY, SHARED_FILES, check_same_site, protect_response};
use serde::Deserialize;
use serde_json::{Value, json};
use tokio::net::TcpListener;

use super::{Choice, Lab, bounds::check_text, view};
use crate::{grading::rubric::with_waits, picture, script::Script};

const MOST_BODY_KIB: usize = 64;

const FILES: &[(&str, &str)] = &[
    ("", include_str!("page/index.html")),
    ("style.css", include_str!("page/style.css")),
    ("diagram.css", picture::STYLE),
    ("controls.js", include_str!("page/controls.js")),
    ("files.js", include_str!("page/files.js")),
    ("main.js", include_str!("page/main.js")),
    ("network.js", include_str!("page/network.js")),
    ("panels.js", include_str!("page/panels.js")),
    ("session.js", include_str!("page/session.js")),
    ("steps.js", include_str!("page/steps.js")),
];

type Response = hyper::Response<Full<Bytes>>;
type Refusal = (StatusCode, String);

/// The body of `POST /play`.
#[derive(Deserialize)]
struct Play {
    script: String,
    /// How many of its steps to play. The default is all.
    played: Option<usize>,
}

pub async fn serve(listener: TcpListener, lab: Lab) -> Infallible {
    let lab = Arc::new(lab);
    // A build can take a minute, so it begins before anyone has opened the page.
    let early = lab.clone();
    tokio::spawn(async move { drop(early.examiner().await) });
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
    let file =
        FILES.iter().chain(SHARED_FILES).find(|(name, _)| path.strip_prefix('/') == Some(name));
    match (request.method(), path, file) {
        (&Method::GET, _, Some((name, text))) => {
            let kind = match name.rsplit('.').next() {
                Some("css") => "text/css; charset=utf-8",
                Some("js") => "text/javascript; charset=utf-8",
                _ => "text/html; charset=utf-8",
            };
            let mut response = response(kind, Bytes::from_static(text.as_bytes()));
            let policy = HeaderValue::from_static(PAGE_POLICY);
            response.headers_mut().insert(CONTENT_SECURITY_POLICY, policy);
            Ok(response)
        }
        (&Method::GET, "/start", _) => {
            let opening = lab.opening.as_ref().and_then(|script| lab.replay_of(script).ok());
            let script = opening.as_ref().map(|replay| view::of_script(&replay.script));
            Ok(json_response(
                StatusCode::OK,
                &json!({ "subject": lab.subject(), "script": script }),
            ))
        }
        (&Method::POST, "/open", _) => open(lab, &read(request.into_body()).await?),
        (&Method::POST, "/play", _) => play(lab, &read(request.into_body()).await?).await,
        _ => Err((StatusCode::NOT_FOUND, "the lab has no such page".into())),
    }
}

async fn read(body: Incoming) -> Result<Bytes, Refusal> {
    let body = Limited::new(body, MOST_BODY_KIB << 10).collect().await;
    let cause = format!("the lab takes at most {MOST_BODY_KIB} KiB of steps");
    body.map(|body| body.to_bytes()).or(Err((StatusCode::PAYLOAD_TOO_LARGE, cause)))
}

fn bad(cause: impl ToString) -> Refusal {
    (StatusCode::BAD_REQUEST, cause.to_string())
}

fn open(lab: &Lab, body: &[u8]) -> Result<Response, Refusal> {
    let choice = |(name, replay): Choice| match replay {
        Ok(replay) => json!({ "name": name, "script": view::of_script(&replay.script) }),
        Err(cause) => json!({ "name": name, "error": cause }),
    };
    let choices = lab.open(body).map_err(bad)?.into_iter().map(choice);
    Ok(json_response(StatusCode::OK, &choices.collect()))
}

async fn play(lab: &Lab, body: &[u8]) -> Result<Response, Refusal> {
    let Play { script, played, .. } = serde_json::from_slice(body).map_err(bad)?;
    check_text(&script).map_err(bad)?;
    let written: Script = script.parse().map_err(bad)?;
    let replay = lab.replay_of(&written).map_err(bad)?;
    // Waits may have been added to the steps, and those among the first ones are played too.
    let played = match written.steps.get(..played.unwrap_or(usize::MAX)) {
        Some(first) if written != replay.script => {
            with_waits(&written.with_steps(first.into())).steps.len()
        }
        Some(first) => first.len(),
        None => replay.script.steps.len(),
    };

    let answer = match lab.play(&replay, played).await {
        Ok((replay, snapshot)) => json!({
            "script": view::of_script(&replay.script),
            "played": played,
            "snapshot": view::of_snapshot(&snapshot, &replay.beginning(played), &replay.script),
        }),
        // Good steps stay on the page even if the nodes fail, to be tried again once they are mended.
        Err(cause) => {
            json!({ "script": view::of_script(&replay.script), "played": played, "failure": cause })
        }
    };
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
