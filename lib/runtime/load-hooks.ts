import * as z from 'zod';
import { didYouMean } from '../config/suggest.js';
import { describe } from '../util/errors.js';
import { randomToken } from '../util/id.js';
import type { Hooks } from './hooks.js';

const STEPS = ['connect', 'helo', 'auth', 'mail', 'rcpt', 'data', 'route', 'part'];
const exportsSchema = z.record(z.string(), z.unknown());

/** A misspelt hook would leave a door open without a word, so every export must be one. */
export function checkHooks(given: unknown): Hooks {
  const hooks = exportsSchema.parse(given);
  for (const [name, value] of Object.entries(hooks)) {
    if (name === 'destinations') continue;
    if (!STEPS.includes(name)) throw new Error(`"${name}" is no hook. ${didYouMean(name, STEPS)}`);
    if (value !== undefined && typeof value !== 'function') throw new Error(`the hook "${name}" is not a function`);
  }
  return hooks;
}

/** Runs a bundled module. Each call makes a new instance, so two gateways share no state through it. */
export async function loadHooks(code: string): Promise<Hooks> {
  const source = `${code}\n// ${randomToken()}\n//# sourceURL=hooks.js`;
  try {
    const module = exportsSchema.parse({
      ...(await import(`data:text/javascript;base64,${Buffer.from(source).toString('base64')}`)),
    });
    return checkHooks(module.default ?? module);
  } catch (error) {
    throw new Error(`The hooks module cannot be loaded: ${describe(error).replace(/data:text\S+/g, 'hooks.js')}`);
  }
}
