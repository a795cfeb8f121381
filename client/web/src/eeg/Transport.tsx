import { useComputed } from "@preact/signals";
import { range } from "../api/messages";
import { windowOf } from "../state/choices";
import type { Study, Tool } from "../state/study";
import { Button, IconButton, NumberField } from "../ui/controls";
import { Icon } from "../ui/Icon";
import { Failure } from "../ui/states";
import { ONCE_UPLOADED, seconds, timeText } from "../wording";
import { hasFlags, jumpToFlag } from "./events";
import { markedSpikes } from "./parts";

type Props = { study: Study };

const TOOLS: [Tool, string, string][] = [
  ["window", "Window", "Drag on a plot to localize a stretch of time (or Shift and drag)"],
  ["baseline", "Baseline", "Drag on a plot over a quiet stretch, which is taken as the noise"],
];

export function Transport({ study }: Props) {
  const { choices, movie, marking, tool } = study;
  const cursor = study.cursor.value;
  const canJump = useComputed(() => hasFlags(study)).value;
  const isMarked = cursor !== undefined && Boolean(marking.spikeAt(cursor));
  return (
    <div class="transport">
      <div class="row tight">
        <IconButton
          icon="first"
          label="Previous event"
          disabled={!canJump}
          onClick={() => jumpToFlag(study, -1)}
        />
        <IconButton icon="back" label="Previous sample" onClick={() => study.step(-1)} />
        <NumberField
          class="inline"
          label="Time (s)"
          value={cursor}
          onChange={(time) => time !== undefined && study.typeTime(time)}
        />
        <IconButton icon="next" label="Next sample" onClick={() => study.step(1)} />
        <IconButton
          icon="last"
          label="Next event"
          disabled={!canJump}
          onClick={() => jumpToFlag(study, 1)}
        />
      </div>
      <div class="row">
        <Button
          icon={movie.playing.value ? "pause" : "play"}
          disabled={cursor === undefined || Boolean(choices.settings.value.selection.band)}
          title="Animate the window, or 0.1 s either side of the cursor"
          onClick={() => study.togglePlay()}
        >
          {movie.playing.value ? "Pause" : "Play"}
        </Button>
        {TOOLS.map(([name, title, hint]) => (
          <Button
            key={name}
            title={hint}
            pressed={tool.value === name}
            onClick={() => (tool.value = tool.value === name ? "cursor" : name)}
          >
            {title}
          </Button>
        ))}
        {choices.isRaw.value && (
          <Button
            icon="flag"
            disabled={cursor === undefined || study.isArriving}
            title={study.isArriving ? ONCE_UPLOADED : "Mark a spike at the cursor"}
            onClick={() => marking.toggleSpike(cursor as number)}
          >
            {isMarked ? "Unmark" : "Mark"}
          </Button>
        )}
      </div>
    </div>
  );
}

/** What is in force besides the cursor, each with a way to undo it. */
export function Chips({ study }: Props) {
  const { choices, marking, movie, tool } = study;
  const settings = choices.settings.value;
  const [window, baseline] = [windowOf(settings), range(settings.selection.baseline)];
  const [average] = choices.isRaw.value ? markedSpikes(study) : [];
  const times = movie.film.answer.value?.times;
  const chip = (text: string, undo: () => void, kind = "") => (
    <button type="button" key={text} class={`chip ${kind}`} title="Remove" onClick={undo}>
      <span>{text}</span>
      <Icon name="close" />
    </button>
  );
  return (
    <div class="chips">
      {movie.film.error.value && (
        <Failure message={movie.film.error.value} retry={movie.film.retry} />
      )}
      {tool.value !== "cursor" && (
        <span class="hint">Drag across the {tool.value} on either plot.</span>
      )}
      {times && (
        <div class="row scrubber">
          <input
            type="range"
            aria-label="Frame"
            max={times.length - 1}
            value={movie.frame.value}
            onInput={(event) => movie.seek(event.currentTarget.valueAsNumber)}
          />
          <IconButton icon="close" label="Stop playing" onClick={() => movie.close()} />
        </div>
      )}
      {average && (
        <button type="button" class="chip action" onClick={() => choices.choosePart(average.part)}>
          Average {average.title}
        </button>
      )}
      {window &&
        chip(`Window ${timeText(window[0])} to ${seconds(window[1])}`, () =>
          choices.edit((s) => (s.selection.when = { case: undefined })),
        )}
      {baseline &&
        chip(`Baseline ${timeText(baseline[0])} to ${seconds(baseline[1])}`, () =>
          choices.edit((s) => (s.selection.baseline = undefined)),
        )}
      {settings.cleaning.badChannels.map((name) =>
        chip(`Bad: ${name}`, () => marking.toggleBad(name), "bad"),
      )}
    </div>
  );
}
