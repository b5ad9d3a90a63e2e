"""MASS's Transformer out of PyTorch's own layers. Reads weights and rows as JSON, and writes logits, losses and gradients."""
import json
import sys

import torch
import torch.nn.functional as F


def run(case):
    config = case["config"]
    width, depth = config["hidden_size"], config["num_hidden_layers"]
    w = {name: torch.tensor(value, dtype=torch.float64, requires_grad=True) for name, value in case["weights"].items()}
    source, inputs, target = (torch.tensor(case[name]) for name in ("src", "prev_opt", "target"))
    activation = {"relu": F.relu, "gelu": F.gelu}[config["hidden_act"]]
    norm = lambda name, x: F.layer_norm(x, [width], w[f"{name}.gamma"], w[f"{name}.beta"], 1e-7)
    dense = lambda name, x: F.linear(x, w[f"{name}.weight"], w[f"{name}.bias"])
    feed = lambda name, x: x + dense(f"{name}.down", activation(dense(f"{name}.up", norm(f"{name}.norm", x))))

    def attend(name, x, keys=None, values=None, **masks):
        query = norm(f"{name}.norm", x)
        joined = [torch.cat([w[f"{name}.{part}.{kind}"] for part in ("query", "key", "value")]) for kind in ("weight", "bias")]
        operands = (query, query, query) if keys is None else (query, keys, values)
        output = w[f"{name}.output.weight"], w[f"{name}.output.bias"]
        heads = config["num_attention_heads"]
        return x + F.multi_head_attention_forward(*operands, width, heads, *joined, None, None, False, 0, *output, **masks)[0]

    def embed(ids):
        angles = torch.arange(ids.shape[1])[:, None] / 10000 ** (torch.arange(0, width, 2).double() / width)
        return w["embedding"][ids.T] * width**0.5 + torch.stack([angles.sin(), angles.cos()], -1).flatten(1)[:, None]

    x = embed(source)
    for i in range(depth):
        x = feed(f"encoder.{i}", attend(f"encoder.{i}.attention", x, key_padding_mask=source == 0))
    memory = norm("encoder_norm", x)

    # Rows stay as the file has them, so a token sees itself and what is no padding before it.
    length = inputs.shape[1]
    hidden = (torch.ones(length, length).triu(1).bool() | (inputs == 0)[:, None]) & ~torch.eye(length).bool()
    y = embed(inputs)
    for i in range(depth):
        y = attend(f"decoder.{i}.attention", y, attn_mask=hidden.repeat_interleave(config["num_attention_heads"], 0))
        keys = F.pad(memory, (0, 0, 0, 0, 1, -1)) if config["copying"] and i == depth - 1 else memory
        y = feed(f"decoder.{i}", attend(f"decoder.{i}.cross", y, keys, memory, key_padding_mask=source == 0))
    logits = (norm("decoder_norm", y) @ w["embedding"].T).transpose(0, 1)

    entropy = lambda smoothing: F.cross_entropy(logits.transpose(1, 2), target, ignore_index=0, label_smoothing=smoothing)
    loss = entropy(config["label_smoothing"])
    loss.backward()
    gradients = {name: value.grad.flatten().tolist() for name, value in w.items()}
    return {"logits": logits.tolist(), "loss": loss.item(), "perplexity": entropy(0).exp().item(), "gradients": gradients}


json.dump([run(case) for case in json.load(sys.stdin)], sys.stdout)
