// Authorization code with PKCE. The token is kept in sessionStorage, so each tab has its own account.

export const settings = await (await fetch('/settings')).json();
export const unreachable = 'The assistant cannot be reached. Is it still running?';

const client = { client_id: 'page', redirect_uri: settings.home };
const base64url = bytes => btoa(String.fromCharCode(...new Uint8Array(bytes))).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
const random = () => base64url(crypto.getRandomValues(new Uint8Array(32)));

export async function signIn() {
  const [state, verifier] = [random(), random()];
  Object.assign(sessionStorage, { state, verifier });
  const code_challenge = base64url(await crypto.subtle.digest('SHA-256', new TextEncoder().encode(verifier)));
  const query = new URLSearchParams({ ...client, response_type: 'code', state, code_challenge, code_challenge_method: 'S256' });
  location.assign(`${settings.issuer}authorize?${query}`);
}

export async function finishSignIn(query) {
  const { state, verifier } = sessionStorage;
  delete sessionStorage.state;
  delete sessionStorage.verifier;
  if (query.get('state') !== state) throw new Error('That sign-in did not begin in this tab. Sign in again.');
  if (!query.has('code')) throw new Error('Sign-in was cancelled.');

  const body = new URLSearchParams({ ...client, grant_type: 'authorization_code', code: query.get('code'), code_verifier: verifier });
  sessionStorage.token = (await send(`${settings.issuer}token`, { method: 'POST', body })).access_token;
}

export function signOut() {
  sessionStorage.clear();
  location.reload();
}

// Calls the agent as the signed-in user.
export async function api(method, path, body) {
  const headers = { Authorization: `Bearer ${sessionStorage.token}`, 'Content-Type': 'application/json' };
  return send(path, { method, headers, body: JSON.stringify(body) });
}

async function send(url, request) {
  const response = await fetch(url, request).catch(() => { throw new Error(unreachable); });
  const answer = await response.json().catch(() => ({}));
  if (response.ok) return answer;
  if (response.status === 401) {
    delete sessionStorage.token;
    location.replace('/?expired');
  }
  throw Object.assign(new Error(answer.title ?? `The request failed with status ${response.status}.`), { code: answer.code });
}
