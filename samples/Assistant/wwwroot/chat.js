import { $, action, element } from './dom.js';
import { api } from './session.js';
import { auditChanged, tone } from './audit.js';

const maxTurns = 20;
let me, turns, busy;

// The conversation is kept for each account, so it outlasts a consent and a switch of account.
const save = () => sessionStorage.setItem(`chat ${me}`, JSON.stringify(turns));
const allRefusals = () => turns.flatMap(turn => turn.refusals ?? []);

export function openChat(user) {
  me = user;
  turns = JSON.parse(sessionStorage.getItem(`chat ${me}`)) ?? [];
  turns.forEach(show);
  for (const button of $('suggestions').children) button.onclick = action(() => ask(button.textContent));
  $('ask').onsubmit = action(async () => {
    const text = $('question').value.trim();
    if (!text || busy) return;
    $('question').value = '';
    await ask(text);
  });
  $('question').focus({ preventScroll: true });
}

// The refusals that still wait for a consent or an approval.
export const unsettled = code => allRefusals().filter(refusal => refusal.code === code && !refusal.settled);

// Repeats the question that met these refusals.
export async function retry(refusals, note) {
  const last = refusals.findLast(refusal => !refusal.settled);
  if (!last || busy) return;
  for (const refusal of refusals) refusal.settle();
  await ask(last.question, note);
}

async function ask(question, note) {
  if (busy) return;
  busy = $('chat').ariaBusy = true;
  try {
    // Asking again by hand takes the place of the automatic retry.
    for (const refusal of allRefusals()) {
      if (refusal.question === question) refusal.settle();
    }
    add({ fromUser: true, text: question, note });
    const answer = await api('POST', '/chat', turns.slice(-maxTurns).map(({ fromUser, text }) => ({ fromUser, text })));
    add({ fromUser: false, text: answer.text, refusals: answer.refusals.map(refusal => ({ ...refusal, question })) });
  } finally {
    busy = $('chat').ariaBusy = false;
    auditChanged();
  }
}

function add(turn) {
  turns.push(turn);
  save();
  show(turn);
}

function show({ fromUser, text, note, refusals = [] }) {
  $('turns').append(note
    ? element('p', { className: 'note' }, `${note}, so the page asked again`)
    : element('article', { className: fromUser ? 'user' : 'agent', ariaLabel: fromUser ? 'You' : 'Assistant' }, element('p', {}, text), ...refusals.map(explain)));
  $('turns').scrollTop = $('turns').scrollHeight;
}

function explain(refusal) {
  const next = refusal.settled ? null : nextStep(refusal);
  refusal.settle = () => {
    refusal.settled = true;
    next?.remove();
    save();
  };
  return element('div', { className: 'refusal' },
    element('code', { className: `tag ${tone(refusal.code)}` }, refusal.code),
    refusal.reason && element('q', {}, refusal.reason),
    next);
}

function nextStep({ code, tool, authorizationUrl }) {
  // The hint tells the provider which account this tab is using.
  if (authorizationUrl) return element('a', { className: 'primary', href: `${authorizationUrl}&login_hint=${encodeURIComponent(me)}` }, `Connect ${tool}`);
  if (code === 'APPROVAL_REQUIRED') return element('span', { className: 'hint' }, 'Switch account, or open a second tab, to approve it.');
  if (code === 'APPROVAL_REJECTED') return element('span', { className: 'hint' }, 'The same request stays rejected for an hour.');
}
