import { $, element } from './dom.js';
import { api } from './session.js';

const choices = { granted: ['Granted', 'go'], revoked: ['Revoked', ''], approved: ['Approved', 'go'], rejected: ['Rejected', 'stop'] };
const refusals = { CONSENT_REQUIRED: 'Needs consent', APPROVAL_REQUIRED: 'Held', APPROVAL_REJECTED: 'Rejected', POLICY_DENIED: 'Denied' };
export const tone = code => code === 'CONSENT_REQUIRED' || code === 'APPROVAL_REQUIRED' ? 'wait' : 'stop';

// Records reach the database a moment after their call, so the trail is read a few times after each change.
const reads = 5;
let readsLeft = reads;
export const auditChanged = () => { readsLeft = reads; };
addEventListener('focus', auditChanged);

export async function showAudit() {
  if (readsLeft === 0) return;
  readsLeft--;
  $('records').replaceChildren(...(await api('GET', '/audit')).map(row));
}

function row(record) {
  const [decision, colour] = decisionOf(record);
  const hop = { Request: 'user → agent', Consent: 'consent', Approval: 'approval' }[record.kind] ?? record.method;
  return element('tr', {},
    element('td', { className: 'hint' }, new Date(record.time).toLocaleTimeString([], { hourCycle: 'h23' })),
    element('td', {}, record.userId),
    element('td', {}, element('code', {}, record.agent)),
    element('td', {}, record.tool && element('strong', {}, record.tool), ' ', element('span', { className: 'hint' }, hop)),
    element('td', {}, element('span', { className: `tag ${colour}`, title: record.code ?? '' }, decision)));
}

function decisionOf({ kind, code, choice, status }) {
  if (code) return [refusals[code] ?? 'Refused', tone(code)];
  if (kind === 'Request') return ['Verified', ''];
  if (choice) return choices[choice];
  return status && status < 400 ? ['Allowed', 'go'] : [`Allowed, got ${status ?? 'nothing'}`, 'wait'];
}
