import { sweep } from '../lib/delivery/sweep.js';
import { type Handler, lambda, type Open } from './lambda.js';

/** Enough to finish the page in hand. The next run takes up the rest. */
const WIND_DOWN_MS = 30_000;

export const createHandler = (open?: Open): Handler<unknown, void> =>
  lambda(
    (runtime) => (_event, context) =>
      sweep(runtime, AbortSignal.timeout(context.getRemainingTimeInMillis() - WIND_DOWN_MS)),
    open,
  );

export const handler = createHandler();
