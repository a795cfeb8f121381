import type { ComponentChildren } from "preact";
import { useEffect, useErrorBoundary } from "preact/hooks";
import { Butterfly } from "../eeg/Butterfly";
import { Overview } from "../eeg/events";
import { ScalpMap } from "../eeg/ScalpMap";
import { Toolbar } from "../eeg/Toolbar";
import { Traces } from "../eeg/Traces";
import { Chips, Transport } from "../eeg/Transport";
import { openStudy } from "../state/opening";
import { keepPlace } from "../state/resuming";
import type { Study } from "../state/study";
import { Awaited, Failure, useAnswer } from "../ui/states";
import { TopBar } from "../ui/TopBar";
import { Actions } from "./Actions";
import { onKey } from "./keys";
import { SourcePanel } from "./SourcePanel";
import { Teaser } from "./Teaser";

export function StudyPage({ recording, analysis }: { recording: string; analysis: string }) {
  const opening = useAnswer((signal) => openStudy(recording, analysis, signal), "");
  const study = opening.answer.value;
  // A saved link always opens as it was saved.
  useEffect(() => (study && !analysis ? keepPlace(study) : undefined), [study]);
  return (
    <Frame study={study}>
      <Awaited of={opening} doing="Opening the recording…">
        {() => null}
      </Awaited>
    </Frame>
  );
}

type Props = { study: Study; banner?: ComponentChildren };

/** The study or, while there is none, the children. */
export function Frame({
  study,
  banner,
  children,
}: Partial<Props> & { children: ComponentChildren }) {
  const [fault] = useErrorBoundary();
  if (study && !fault) return <Workspace {...{ study, banner }} />;
  return (
    <>
      <TopBar back />
      <main class="page">
        {fault ? (
          <Failure message={`The viewer failed (${fault}).`} retry={() => location.reload()} />
        ) : (
          children
        )}
      </main>
    </>
  );
}

function Workspace({ study, banner }: Props) {
  useEffect(() => study.start(), [study]);
  useEffect(() => {
    const listener = (event: KeyboardEvent) => onKey(study, event);
    addEventListener("keydown", listener);
    return () => removeEventListener("keydown", listener);
  }, [study]);
  return (
    <>
      <TopBar back recording={study.recording}>
        <Actions study={study} />
      </TopBar>
      <main class="workspace">
        <section class="panel eeg" aria-label="EEG">
          {banner}
          <Toolbar study={study} />
          <Traces study={study} />
          <Overview study={study} />
          <div class="close-up">
            <Butterfly study={study} />
            <ScalpMap study={study} />
          </div>
          <Chips study={study} />
          <Transport study={study} />
        </section>
        <SourcePanel study={study} />
        <Teaser study={study} />
      </main>
    </>
  );
}
