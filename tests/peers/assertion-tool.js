// A tool that verifies X-End-User-Assertion. docs/reference/signed-user.md shows the lines between the marks.
import { announce, listen } from './peer.js';

process.env.AGENT_JWKS_URL = process.argv[2];

// docs
import { createRemoteJWKSet, jwtVerify } from 'jose';

// A new key is fetched when it is first seen, at most once in each cooldown.
const keys = createRemoteJWKSet(new URL(process.env.AGENT_JWKS_URL), { cooldownDuration: 1000 });

async function identify(request) {
  const { payload } = await jwtVerify(request.headers['x-end-user-assertion'], keys, {
    typ: 'end-user-assertion+jwt',
    issuer: 'spiffe://example.org/agents/billing',
    audience: 'https://crm.example.com',
    algorithms: ['ES256', 'ES384', 'ES512', 'RS256'],
    requiredClaims: ['sub', 'exp', 'act', 'user_iss'],
    maxTokenAge: '5 minutes',
    clockTolerance: '10 seconds',
  });
  return { user: payload.sub, userIssuer: payload.user_iss, agent: payload.act.sub };
}
// docs

const { server, url } = await listen();
server.on('request', (request, response) => identify(request).then(
  ({ user, userIssuer, agent }) => response.end(`${user} ${userIssuer} ${agent}`),
  (error) => response.writeHead(401).end(error.claim ?? error.code)));
announce(url);
