import { FULL_CONFIG, statementsByStage, synth } from './synth.js';

export default function setup({ provide }) {
  const listeners = { ...FULL_CONFIG.listeners, imap: { protocol: 'imap', port: 143, insecureAuth: true } };
  const destinations = { ...FULL_CONFIG.destinations, boxes: { type: 'mailbox' } };
  provide('statements', statementsByStage(synth({ ...FULL_CONFIG, listeners, destinations }).template));
}
