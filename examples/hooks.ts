// A hooks module. Name it in the configuration with `hooks: hooks.ts`.
import type { Hooks } from 'postern';

export default {
  rcpt({ recipient, log }) {
    if (!recipient.startsWith('noreply@')) return;
    log.info('turned down a reply', { recipient });
    return { refuse: '550 5.1.1 Nobody reads that address' };
  },

  data({ headers }) {
    return { attributes: { urgent: String(headers['x-priority']?.[0] === '1') } };
  },

  route({ attributes }) {
    return attributes.urgent === 'true' ? { deliver: 'pager' } : undefined;
  },

  // For a destination such as `pager: { type: custom, handler: page, options: { team: ops } }`.
  destinations: {
    async page({ subject, options, log }) {
      log.warn('paging', { team: options.team, subject });
      return { status: 'delivered' };
    },
  },
} satisfies Hooks;
