import * as z from 'zod';
import { list, text } from './values.js';

export const routeSchema = z.strictObject({
  name: text.optional().describe('Shown in events. By default, `route 1`, `route 2` and so on.'),
  match: z
    .strictObject({
      from: list(text).optional().describe('Envelope senders; `*` is a wildcard, and `<>` the null sender.'),
      to: list(text).optional().describe('Envelope recipients.'),
    })
    .optional()
    .describe('All of these must hold. With none, the route takes everything.'),
  deliver: list(text).describe('Destinations, each of which gets a copy.'),
});

export type RouteConfig = z.output<typeof routeSchema>;
