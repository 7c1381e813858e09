import type { VNode } from 'preact';
import type { Stats } from '../admin/history.js';

type Point = Stats['points'][number];
type Series = Exclude<keyof Point, 'at'>;

interface Props {
  title: string;
  headline: string;
  points: Point[];
  series: Series[];
  format?: (value: number) => string;
}

/** Stacked bars. */
export function Chart({ title, headline, points, series, format = (value) => value.toLocaleString() }: Props): VNode {
  const sum = (point: Point, names: Series[]): number => names.reduce((total, name) => total + (point[name] ?? 0), 0);
  const most = Math.max(...points.map((point) => sum(point, series)));
  const scale = 100 / (most || 1);
  const label = (point: Point | undefined): string =>
    new Date(point?.at ?? 0).toLocaleString(undefined, {
      weekday: 'short',
      hour: '2-digit',
      minute: '2-digit',
      hourCycle: 'h23',
    });
  return (
    <figure class="card chart">
      <figcaption>
        <span>{title}</span>
        <strong>{headline}</strong>
      </figcaption>
      <div class="axis">
        <span>{most > 0 ? format(most) : 'Nothing in this period'}</span>
      </div>
      <svg
        viewBox={`0 0 ${points.length * 10} 100`}
        preserveAspectRatio="none"
        role="img"
        aria-label={`${title}: ${headline}`}
      >
        {points.map((point, step) =>
          series.map((name, layer) => (
            <rect
              key={`${point.at} ${name}`}
              class={name}
              x={step * 10 + 1}
              width={8}
              y={100 - scale * sum(point, series.slice(0, layer + 1))}
              height={scale * (point[name] ?? 0)}
            >
              <title>{`${label(point)}: ${format(point[name] ?? 0)}${series.length > 1 ? ` ${name}` : ''}`}</title>
            </rect>
          )),
        )}
      </svg>
      <div class="axis">
        <span>{label(points[0])}</span>
        <span>now</span>
      </div>
      {series.length > 1 && (
        <div class="legend">
          {series.map((name) => (
            <span key={name} class={name}>
              {name}
            </span>
          ))}
        </div>
      )}
    </figure>
  );
}
