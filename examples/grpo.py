"""Train a small language model on the game's own reward, with TRL's GRPO.

python examples/grpo.py trained --model ./tuned --level medium --prompts examples/short_pack

The model has to give a usable reply now and then, or all games earn alike and nothing is learnt.
For a very small model, begin with fine_tune.py.
"""

import argparse

import torch
from llm_economist.envs.grpo import trainer_arguments
from trl import GRPOConfig, GRPOTrainer

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("out")
parser.add_argument("--model", default="HuggingFaceTB/SmolLM2-360M-Instruct")
parser.add_argument("--level", default="medium")
parser.add_argument("--prompts", default="default")
parser.add_argument("--steps", type=int, default=100)
parser.add_argument("--group", type=int, default=8, help="games that are compared with each other")
parser.add_argument("--max-tokens", type=int, default=128, help="of a reply")
options = parser.parse_args()

has_gpu = torch.cuda.is_available()
settings = GRPOConfig(
    options.out,
    max_steps=options.steps,
    num_generations=options.group,
    per_device_train_batch_size=options.group,
    max_completion_length=options.max_tokens,
    learning_rate=5e-6,
    bf16=torch.cuda.is_bf16_supported() if has_gpu else torch.cpu._is_avx512_bf16_supported(),
    use_cpu=not has_gpu,
    activation_checkpointing=False,
    logging_steps=1,
    save_strategy="no",
    report_to="none",
)
game = trainer_arguments(options.level, options.prompts)
trainer = GRPOTrainer(options.model, args=settings, **game)
before = [weights.detach().to("cpu", copy=True) for weights in trainer.model.parameters()]
trainer.train()
trainer.save_model()

rewards = [entry["reward"] for entry in trainer.state.log_history if "reward" in entry]
pairs = zip(trainer.model.parameters(), before, strict=True)
moved = max(float((now.detach().cpu() - then).abs().max()) for now, then in pairs)
print("Mean reward by step:", " ".join(f"{reward:.2f}" for reward in rewards))
print(f"The largest change in a weight is {moved:.2g}. Saved in {options.out}.")
