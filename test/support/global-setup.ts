import { FULL_CONFIG, statementsByStage, synth } from './synth.js';

export default function setup({ provide }) {
  provide('statements', statementsByStage(synth(FULL_CONFIG).template));
}
