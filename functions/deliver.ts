import { type BatchHandler, jobHandler } from './jobs.js';
import { lambda, type Open } from './lambda.js';

/** One message at a time, so that the cap on invocations is a cap on connections. */
export const createHandler = (open?: Open): BatchHandler =>
  lambda((runtime) => jobHandler(runtime, { inParallel: false }), open);

export const handler = createHandler();
